"""Where one quantity of a site comes from on MQTT, and how its payload is to be read."""

import re
from dataclasses import dataclass
from typing import Any

from firmware_config.errors import HeatcastError
from firmware_config.presets import preset_name, preset_settings
from firmware_config.tables import setting
from firmware_config.units import DIMENSIONS, Unit, find_unit, unit_of

EACH = "[*]"  # in both the field and the time field, it makes a log

_WILDCARDS_IN_PLACE = re.compile(r"((\+|[^+#/\0]*)/)*(\+|#|[^+#/\0]*)")
_CROSS_CHECK_FIELDS = ("power_field", "flow_field", "supply_field", "return_field")


@dataclass(frozen=True)
class Source:
    """Checked when it is made. Use `make_source` to start from a preset."""

    quantity: str = setting("load_kw", f"What it measures: {', '.join(DIMENSIONS)}.")
    topic: str = setting("", "The MQTT topic. The wildcards + and # are allowed.")
    field: str = setting(
        "",
        "Path to the number in a JSON payload, such as object.energy; empty for a bare number. "
        "`|` separates candidates, `*` matches any key, and `t1 + t2` is a sum. With `log[*].kwh` here and "
        "`log[*].at` as time_field, each element of the list is a reading.",
    )
    unit: str = setting(
        "",
        "The number's unit. For load, an energy unit means a running register, unless energy says otherwise.",
    )
    time_field: str = setting("", "Path to the reading's time; empty to use the time of arrival.")
    stale_minutes: int = setting(
        0,
        "How long a reading stays valid if no other follows. 0 means 65 for load and 180 for other quantities.",
    )
    power_field: str = setting("", "Path to the meter's power, which cross-checks a register.")
    power_unit: str = setting("kW", "The unit of power_field.")
    flow_field: str = setting("", "Path to the water flow, which cross-checks a register.")
    flow_unit: str = setting("m3/h", "The unit of flow_field.")
    supply_field: str = setting("", "Path to the supply water temperature in °C.")
    return_field: str = setting("", "Path to the return water temperature in °C.")
    energy: str = setting(
        "total",
        "With an energy unit: total for a running register, or interval for the energy since the message before.",
        choices=("total", "interval"),
    )
    scale: float = setting(1.0, "Multiplies the number: 0.025, with the unit kWh, for pulses of 25 Wh.")
    correct_clock: bool = setting(
        True,
        "Make up for a sender's clock that is off by whole hours. "
        "Turn it off for a logger whose messages are always whole hours late.",
    )
    preset: str = setting("", "The preset that these settings started from. It has no further effect.")

    def __post_init__(self) -> None:
        if self.quantity not in DIMENSIONS:
            raise HeatcastError(
                f"There is no quantity {self.quantity!r}. Use one of {', '.join(DIMENSIONS)}."
            )
        if not self.topic:
            raise HeatcastError(f"The source of {self.quantity} needs a topic (for a meter: --meter-topic).")
        if not _WILDCARDS_IN_PLACE.fullmatch(self.topic):
            raise HeatcastError(
                f"{self.topic!r} is not an MQTT topic. + and # must each fill a whole level, and # come last."
            )
        if self.quantity == "load_kw" and not self.unit:
            raise HeatcastError(
                f"The meter on {self.topic} needs a unit (--meter-unit): kWh, MWh or GJ for a register, "
                "kW or W for power. Read it off the meter's display."
            )
        if not 0 <= self.stale_minutes <= 7 * 24 * 60:
            raise HeatcastError("stale_minutes must be between 0 (the default) and 10080 (a week).")
        unit_of(self.unit, DIMENSIONS[self.quantity], self.quantity)
        unit_of(self.power_unit, ("power",), "power_unit")
        unit_of(self.flow_unit, ("flow",), "flow_unit")
        if self.is_interval and self.value_unit.dimension != "energy":
            raise HeatcastError('energy = "interval" needs an energy unit, such as kWh. Set the unit first.')
        if self.scale == 0 or (self.scale < 0 and self.is_register):
            raise HeatcastError(
                f"scale cannot be {self.scale:g}. Give the worth of one count, such as 0.025."
            )

    @property
    def value_unit(self) -> Unit:
        return unit_of(self.unit, DIMENSIONS[self.quantity], self.quantity)

    @property
    def is_register(self) -> bool:
        return self.value_unit.dimension == "energy" and not self.is_interval

    @property
    def is_interval(self) -> bool:
        return self.energy == "interval"

    @property
    def is_log(self) -> bool:
        return EACH in self.field and EACH in self.time_field

    def matches(self, topic: str) -> bool:
        """Whether a broker would deliver `topic` to this source's subscription."""
        wanted, levels = self.topic.split("/"), topic.split("/")
        if topic.startswith("$") and wanted[0] in ("+", "#"):
            return False
        if wanted[-1] == "#":
            wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
        return len(wanted) == len(levels) and all(
            want in ("+", level) for want, level in zip(wanted, levels, strict=True)
        )


def unit_in_name(path: str) -> Unit | None:
    """The unit that ends a key such as `heat_kwh`."""
    words = re.split(r"[\W_]+", path)
    return find_unit(words[-1]) if len(words) > 1 else None


def make_source(preset: str | None = None, **settings: Any) -> Source:
    """A source from a preset, if any, overridden by each of `settings` that is not None."""
    given = {key: value for key, value in settings.items() if value is not None}
    defaults = {**preset_settings(preset), "preset": preset_name(preset)} if preset else {}
    quantity = given.get("quantity", "load_kw")
    if quantity != "load_kw":
        for key in ("field", "unit", *_CROSS_CHECK_FIELDS):
            defaults.pop(key, None)
    if "field" in given and given["field"] not in defaults.get("field", "").split("|"):
        # The preset's unit describes the preset's field. Another field must not inherit it blindly.
        named = unit_in_name(given["field"])
        if named and named.dimension in DIMENSIONS.get(quantity, ()):
            defaults["unit"] = named.name
        elif given["field"].split(".")[-1] != defaults.get("field", "").split(".")[-1]:
            defaults.pop("unit", None)
    if "cooling" in given.get("field", "") and "|" not in given["field"]:
        for key in _CROSS_CHECK_FIELDS:  # they would take the heat of a combined meter for a stuck register
            defaults.pop(key, None)
    return Source(**{**defaults, **given})
