"""The units that readings may come in, and their conversion to Heatcast's own."""

from dataclasses import dataclass
from functools import cache

from firmware_config.errors import HeatcastError

_KWH_PER_BTU = 0.00029307107


@dataclass(frozen=True)
class Unit:
    """`value * factor + offset` is in the first unit of its dimension (kW, kWh, °C and so on)."""

    name: str
    dimension: str
    factor: float
    offset: float = 0.0


_FACTORS = {
    "power": {
        "kW": 1.0, "W": 1e-3, "MW": 1e3, "MJ/h": 1 / 3.6, "GJ/h": 1e3 / 3.6, "Gcal/h": 1163.0,
        "Btu/h": _KWH_PER_BTU, "kBtu/h": 1e3 * _KWH_PER_BTU, "MMBtu/h": 1e6 * _KWH_PER_BTU,
    },
    "energy": {
        "kWh": 1.0, "Wh": 1e-3, "MWh": 1e3, "GWh": 1e6, "J": 1e-6 / 3.6, "kJ": 1e-3 / 3.6, "MJ": 1 / 3.6,
        "GJ": 1e3 / 3.6, "Gcal": 1163.0, "Btu": _KWH_PER_BTU, "kBtu": 1e3 * _KWH_PER_BTU,
        "MMBtu": 1e6 * _KWH_PER_BTU, "therm": 1e5 * _KWH_PER_BTU,
    },
    "flow": {"m3/h": 1.0, "l/h": 1e-3, "l/min": 0.06, "l/s": 3.6, "m3/s": 3600.0},
    "speed": {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 0.514444},
    "irradiance": {"W/m2": 1.0, "kW/m2": 1e3},
    "share": {"%": 1.0},
}  # fmt: skip
UNITS = (
    *(Unit(name, dimension, factor) for dimension, row in _FACTORS.items() for name, factor in row.items()),
    Unit("C", "temperature", 1.0),
    Unit("F", "temperature", 5 / 9, -160 / 9),
    Unit("K", "temperature", 1.0, -273.15),
)
UNITLESS = Unit("", "none", 1.0)

# What each quantity may be measured in. The first dimension's first unit is the default.
DIMENSIONS = {
    "load_kw": ("power", "energy"),
    "temperature_c": ("temperature",),
    "humidity_pct": ("share",),
    "irradiance_w_m2": ("irradiance",),
    "wind_m_s": ("speed",),
    "indoor_temperature_c": ("temperature",),
    "control": (),
    "internal_gain_kw": ("power",),
}

_BY_SPELLING = {unit.name.lower(): unit for unit in UNITS}
_ALIASES = {
    "cel": "c", "celsius": "c", "degc": "c", "℃": "c", "fahrenheit": "f", "degf": "f", "℉": "f",
    "kelvin": "k", "m3h": "m3/h", "lh": "l/h", "kmh": "km/h", "wm2": "w/m2", "pct": "%", "percent": "%",
    "knots": "kn", "btu/hr": "btu/h", "btuh": "btu/h", "kbtu/hr": "kbtu/h", "mbh": "kbtu/h",
    "mmbtu/hr": "mmbtu/h", "therms": "therm", "kwh/h": "kw", "mwh/h": "mw",
}  # fmt: skip
_PLAIN = str.maketrans({"°": "", "º": "", " ": "", "\u00a0": "", "^": "", "²": "2", "³": "3"})


def find_unit(spelling: str) -> Unit | None:
    """Letter case is ignored: no heat meter counts milliwatts."""
    plain = spelling.lower().translate(_PLAIN)
    return _BY_SPELLING.get(_ALIASES.get(plain, plain))


@cache
def unit_of(spelling: str, dimensions: tuple[str, ...], what: str) -> Unit:
    """The unit so spelt, or the default if `spelling` is empty. `what` names the setting in the error."""
    allowed = [unit for unit in UNITS if unit.dimension in dimensions]
    if not spelling:
        return allowed[0] if allowed else UNITLESS
    unit = find_unit(spelling)
    if unit is None or unit not in allowed:
        fix = f"Use one of {', '.join(unit.name for unit in allowed)}." if allowed else "Leave it out."
        raise HeatcastError(f"{spelling!r} is not a unit for {what}. {fix}")
    return unit
