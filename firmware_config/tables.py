"""TOML tables to typed settings. A setting is a dataclass field with a description."""

import dataclasses
import difflib
import math
import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, TypeVar

from firmware_config.errors import HeatcastError

Table = dict[str, Any]
Setting = dataclasses.Field[Any]
_T = TypeVar("_T")
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_SYNONYMS = {
    "60min": "1h", "metno": "met_norway", "register": "total", "n": "none", "e": "even", "o": "odd",
    "abcd": "high_first", "cdab": "low_first", "badc": "high_first_swapped", "dcba": "low_first_swapped",
}  # fmt: skip


class UnknownSetting(HeatcastError):
    """A key that its table does not have. `problem` is the message without its hint."""

    def __init__(self, key: str, where: str, hint: str) -> None:
        self.key, self.problem = key, f"There is no setting {key!r} in {where}."
        super().__init__(self.problem + hint)


def setting(default: Any, description: str, **rules: Any) -> Any:
    """`rules` are `choices`, `limits` and `secret`."""
    return dataclasses.field(default=default, metadata={"description": description, **rules})


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to an error, or nothing if no known word is close."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    close = close or [name for name in by_lower if len(word) > 2 and word.lower() in name]
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def settings_of(kind: Any) -> dict[str, Setting]:
    # A source's quantity is the name of its table.
    fields = [field for field in dataclasses.fields(kind) if field.metadata and field.name != "quantity"]
    return {field.name: field for field in fields}


def table_at(table: Mapping[str, Any], name: str, where: str) -> Table:
    inner = table.get(name, {})
    if not isinstance(inner, dict):
        raise HeatcastError(f"{where} must be a table, written [{where}].")
    return inner


def refuse_unknown(table: Mapping[str, Any], known: Iterable[str], where: str) -> None:
    known = list(known)
    for key in table:
        if key not in known:
            hint = suggestion(key, known) or f" The keys there are {', '.join(known)}."
            raise UnknownSetting(key, where, hint)


def build(kind: type[_T], table: Mapping[str, Any], where: str, **given: Any) -> _T:
    """`given` are the fields that are not settings of this table."""
    settings = settings_of(kind)
    refuse_unknown(
        table, [*settings, *(name for name in given if name not in ("id", "quantity"))], f"[{where}]"
    )
    values = {
        key: typed(settings[key], value, f"{where}.{key}") for key, value in table.items() if key in settings
    }
    try:
        return kind(**values, **given)
    except HeatcastError as error:
        raise HeatcastError(f"[{where}] {error}") from None


def typed(setting: Setting, value: Any, key: str) -> Any:
    """The value as the setting's type, from TOML or from what was typed on a command line."""
    shown = "this value" if setting.metadata.get("secret") else repr(value)
    if setting.type is bool:
        if str(value).lower() not in _SWITCHES:
            raise HeatcastError(f"{key} must be true or false, not {shown}.")
        return _SWITCHES[str(value).lower()]
    if setting.type is str:
        if not isinstance(value, str) or re.search("[\0\ufffd\ud800-\udfff]", value):
            raise HeatcastError(f"{key} must be text in quotes, saved as UTF-8, not {shown}.")
        return _chosen(value, setting.metadata["choices"], key) if "choices" in setting.metadata else value
    if setting.type == tuple[str, ...]:
        items = value if isinstance(value, list | tuple) else _items(str(value))
        return tuple(item.isoformat() if isinstance(item, date) else str(item) for item in items)
    return _number(value, setting, key)


def _items(text: str) -> list[str]:
    """Commas and spaces separate them, except for the spaces within a span of time."""
    text = re.sub(r"(?<=\d{4}-\d\d-\d\d)\s+(?=\d\d[:.]\d\d)", "T", text)
    text = re.sub(r"(?<=\d)\s*\.\.\s*(?=\d)", "..", text)
    return re.findall(r"[^\s,\[\]\"']+", text)


def _chosen(value: str, choices: tuple[str, ...], key: str) -> str:
    plain = re.sub(r"[\W_]", "", value.lower())
    by_plain = {choice.replace("_", ""): choice for choice in choices}
    choice = by_plain.get(plain) or by_plain.get(f"{plain}in") or _SYNONYMS.get(plain)
    if choice not in choices or re.search(r"\d[.,]\d", value):
        raise HeatcastError(f"{key} cannot be {value!r}. Use one of {', '.join(choices)}.")
    return str(choice)


def _number(value: Any, setting: Setting, key: str) -> float:
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (setting.type is int and number % 1):
        kind = "a whole number" if setting.type is int else "a number, with a decimal point and no unit"
        raise HeatcastError(f"{key} must be {kind}, not {value!r}.")
    lowest, highest = setting.metadata.get("limits", (-math.inf, math.inf))
    if not lowest <= number <= highest:
        raise HeatcastError(f"{key} must be between {lowest:.10g} and {highest:.10g}, not {number:.10g}.")
    return int(number) if setting.type is int else number
