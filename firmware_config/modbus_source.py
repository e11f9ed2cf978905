"""A quantity that is read from a Modbus device. It is imported only where the settings have one."""

import re
import tomllib
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files

from firmware_config.errors import HeatcastError
from firmware_config.modbus_registers import Formula, parse_formula
from firmware_config.settings import POLLED_TOPICS
from firmware_config.sources import Source
from firmware_config.tables import Table, build, setting, suggestion
from firmware_config.units import Unit, unit_of

WORD_ORDERS = ("high_first", "low_first", "high_first_swapped", "low_first_swapped")
_NETWORK = re.compile(
    r"(?:(?P<scheme>tcp|rtu\+tcp)://)?(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*))"
    r"(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)
_CROSS_CHECKS = ("power", "flow", "supply", "return")


@dataclass(frozen=True)
class Device:
    """What is opened to reach a unit: a serial port if `port` is None, or else a TCP connection."""

    name: str
    port: int | None
    is_rtu: bool

    def __str__(self) -> str:
        return self.name if self.port is None else f"{self.name}:{self.port}"


def device_at(address: str) -> Device:
    address = address.strip()
    if address.startswith("/"):
        return Device(address, None, is_rtu=True)
    found = _NETWORK.fullmatch(address)
    if not found or not 0 < int(found["port"] or 502) < 65536:
        raise HeatcastError(
            f"modbus cannot be {address!r}. Write HOST, HOST:PORT, rtu+tcp://HOST:PORT, "
            "or a serial port such as /dev/ttyUSB0."
        )
    return Device(found["ipv6"] or found["host"], int(found["port"] or 502), found["scheme"] == "rtu+tcp")


@dataclass(frozen=True)
class ModbusSource(Source):
    """Each poll becomes a message on a topic that no broker sees, and is read like any other."""

    # These describe that message, so here they are no settings.
    topic: str = ""
    field: str = "value"
    time_field: str = ""
    power_field: str = ""
    flow_field: str = ""
    supply_field: str = ""
    return_field: str = ""
    energy: str = "total"
    correct_clock: bool = False

    modbus: str = setting(
        "", "The device: HOST, HOST:PORT, rtu+tcp://HOST:PORT, or a serial port such as /dev/ttyUSB0."
    )
    unit_id: int = setting(1, "The device's Modbus address.", limits=(0, 255))
    register: str = setting("", "Where the number is, as ADDRESS:TYPE*FACTOR, such as 6013:uint32*0.1.")
    function: int = setting(3, "3 reads holding registers, and 4 input registers.", limits=(3, 4))
    word_order: str = setting(
        "high_first",
        "Which word of a longer number comes first, and whether each word's bytes are swapped.",
        choices=WORD_ORDERS,
    )
    no_value: tuple[str, ...] = setting((), 'Raw numbers that mean "no value", such as "19200" or "0x7FFE".')
    power_register: str = setting("", "Where the meter's power is, which cross-checks its energy.")
    flow_register: str = setting("", "Where the water flow is, which cross-checks the energy.")
    supply_register: str = setting("", "Where the supply water temperature in °C is.")
    return_register: str = setting("", "Where the return water temperature in °C is.")
    poll_seconds: int = setting(60, "How often it is read.", limits=(1, 900))
    timeout_seconds: int = setting(3, "How long the device may take to answer.", limits=(1, 30))
    baud: int = setting(19200, "A serial port's speed.", limits=(300, 921600))
    parity: str = setting("even", "A serial port's parity.", choices=("none", "even", "odd"))
    stop_bits: int = setting(1, "A serial port's stop bits.", limits=(1, 2))

    def __post_init__(self) -> None:
        object.__setattr__(self, "topic", POLLED_TOPICS + self.quantity)
        for name in _CROSS_CHECKS:
            object.__setattr__(self, f"{name}_field", name if getattr(self, f"{name}_register") else "")
        if self.quantity == "load_kw" and not self.unit:
            raise HeatcastError("The meter needs a unit: kWh, MWh or GJ for energy, and kW or W for power.")
        super().__post_init__()
        if self.device.port is None and not 1 <= self.unit_id <= 247:
            raise HeatcastError("On a serial line, unit_id must be between 1 and 247.")
        if len(self.formulas) > 1 and not self.is_register:
            raise HeatcastError("Power, flow and water temperatures only cross-check energy. Leave them out.")
        self.no_value_codes()

    @property
    def device(self) -> Device:
        return device_at(self.modbus)

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """By their field in the message."""
        formulas = {"value": parse_formula(self.register, "register", self.value_unit)}
        for name in _CROSS_CHECKS:
            if text := getattr(self, f"{name}_register"):
                formulas[name] = parse_formula(text, f"{name}_register", self.unit_of_field(name))
        return formulas

    def unit_of_field(self, name: str) -> Unit:
        if name == "value":
            return self.value_unit
        if name in ("power", "flow"):
            return unit_of(getattr(self, f"{name}_unit"), (name,), name)
        return unit_of("C", ("temperature",), name)

    def no_value_codes(self) -> list[float]:
        try:
            return [int(code, 16) if "x" in code.lower() else float(code) for code in self.no_value]
        except ValueError:
            raise HeatcastError("no_value takes raw numbers, such as 19200, -9999 or 0x7FFE.") from None


def make_modbus_sources(preset: str | None, quantity: str | None, given: Table) -> list[ModbusSource]:
    """The source of `quantity`, or all of a preset's, with the `given` settings laid over the preset's."""
    tables = _preset(preset) if preset else {quantity or "load_kw": {}}
    if quantity and quantity not in tables:
        raise HeatcastError(f"That preset has {' and '.join(tables)}, but no {quantity}.")
    tables = {quantity: tables[quantity]} if quantity else tables
    if len(tables) > 1 and given.keys() & {"register", "unit"}:
        raise HeatcastError(f"Say with --quantity which of {' and '.join(tables)} that is meant for.")
    if not preset and "register" not in given:
        raise HeatcastError("Give a --preset, or say with --register where the number is.")
    return [
        build(ModbusSource, table | given, f"sources.{name}", quantity=name) for name, table in tables.items()
    ]


def _preset(spelling: str) -> dict[str, Table]:
    presets = tomllib.loads(files("firmware_config").joinpath("modbus_presets.toml").read_text("utf-8"))
    plain = re.sub(r"[\W_]", "", spelling.lower())
    for name, preset in presets.items():
        if plain in (name, *preset["aliases"]):
            return {quantity: table | {"preset": name} for quantity, table in preset["sources"].items()}
    raise HeatcastError(
        f"There is no Modbus preset {spelling!r}.{suggestion(plain, presets)} They are {', '.join(presets)}."
    )
