"""How a setting such as `6013:uint32*0.1` says where a number is in a Modbus device."""

import re
import struct
from dataclasses import dataclass

from firmware_config.errors import HeatcastError
from firmware_config.units import Unit, unit_of

FORMATS = {
    "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "int64": ">q", "uint64": ">Q",
    "float32": ">f", "float64": ">d",
}  # fmt: skip
_TERM = re.compile(r"(\d{1,6}|0x[\da-f]{1,4}):(\w+)(?:\*(-?\d*\.?\d+(?:e-?\d)?))?", re.ASCII)
_UNIT_CODE = re.compile(r"(.+)\sin\s+(\d{1,5})\s*\((.+)\)\s*", re.ASCII | re.IGNORECASE)
_ADDRESSES = 65536


@dataclass(frozen=True)
class Term:
    address: int
    type: str
    factor: float = 1.0

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + struct.calcsize(FORMATS[self.type]) // 2)


@dataclass(frozen=True)
class Formula:
    """The sum of its terms. If the device states its unit, the code at `unit_address` is an index of `units`."""

    terms: tuple[Term, ...]
    unit_address: int | None = None
    units: tuple[Unit, ...] = ()

    @property
    def addresses(self) -> list[int]:
        stated = [] if self.unit_address is None else [self.unit_address]
        return [address for term in self.terms for address in term.addresses] + stated


def parse_formula(text: str, key: str, unit: Unit) -> Formula:
    """`key` names the setting in errors, and `unit` is the one that the number is wanted in."""
    text = " ".join(text.split())  # also the no-break spaces of a manual's PDF
    if not text:
        raise HeatcastError(f'{key} is missing. Say where the number is, as in {key} = "6013:uint32*0.1".')
    stated = _UNIT_CODE.fullmatch(text)
    terms = tuple(_term(part, key) for part in (stated[1] if stated else text).split("+"))
    formula = Formula(terms)
    if stated:
        names = [name.strip() for name in stated[3].split(",")]
        if not all(names):
            raise HeatcastError(f"{key} has an empty unit. Name one for each code, as in (MWh,kWh,GJ).")
        units = tuple(unit_of(name, (unit.dimension,), key) for name in names)
        formula = Formula(terms, int(stated[2]), units)
    if max(formula.addresses) >= _ADDRESSES:
        raise HeatcastError(f"{key} goes past address 65535. A manual's 400010 or 40010 is address 9.")
    return formula


def _term(text: str, key: str) -> Term:
    if re.search(r"\*\s*-?\d+,\d", text):
        raise HeatcastError(f"{key} has {text.strip()!r}. Write the factor with a decimal point, as in 0.1.")
    found = _TERM.fullmatch(re.sub(r"\s*([:*])\s*", r"\1", text.strip().lower()))
    factor = float(found[3] or 1) if found else 0
    if not found or not factor or found[2] not in FORMATS:
        raise HeatcastError(
            f"{key} has {text.strip()!r}. Write ADDRESS:TYPE or ADDRESS:TYPE*FACTOR, such as 6013:uint32*0.1. "
            f"The types are {', '.join(FORMATS)}."
        )
    return Term(int(found[1], 16 if found[1].startswith("0x") else 10), found[2], factor)
