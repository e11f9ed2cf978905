"""Defaults for the programs that commonly put meter data on MQTT. The data is in presets.toml."""

import difflib
import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from firmware_config.errors import HeatcastError


@cache
def _tables() -> dict[str, dict[str, Any]]:
    return tomllib.loads(files("firmware_config").joinpath("presets.toml").read_text(encoding="utf-8"))


def preset_names() -> tuple[str, ...]:
    return tuple(_tables())


def preset_name(spelling: str) -> str:
    """The preset meant by a spelling such as `Home-Assistant` or `the_things_stack`."""
    names = {alias: name for name, table in _tables().items() for alias in (name, *table["aliases"])}
    plain = re.sub(r"[\W_]", "", spelling.lower())
    if plain in names:
        return names[plain]
    close = difflib.get_close_matches(plain, names, n=1)
    hint = f" Did you mean {names[close[0]]}?" if close else ""
    raise HeatcastError(f"There is no preset {spelling!r}.{hint} The presets are {', '.join(_tables())}.")


def preset_settings(spelling: str) -> dict[str, Any]:
    return {key: value for key, value in _tables()[preset_name(spelling)].items() if key != "aliases"}
