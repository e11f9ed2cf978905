"""What lets a run over recent readings give the same rows as one over the whole history."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from edge.metering.fault_checks import LOOK_BACK_S, CheckState
from edge.metering.frozen_values import FreezeState
from edge.metering.interval_energy import IntervalState
from edge.metering.power_screen import PowerState
from edge.metering.refresh_period import RefreshState
from edge.metering.register_line import REACH_S, LineState
from edge.metering.register_scan import Level, RegisterState
from firmware_config.errors import HeatcastError

_VERSION = 1


def copied(state: Any) -> Any:
    """A deep copy of a checkpoint or a part of one, which hold only plain values. `copy.deepcopy` is slower."""
    if isinstance(state, (int, float)):
        return state
    if isinstance(state, list):
        return list(map(copied, state))
    if isinstance(state, dict):
        return {key: copied(value) for key, value in state.items()}
    return type(state)(**copied(vars(state))) if hasattr(state, "__dict__") else state


@dataclass
class Checkpoint:
    """All that the readings before `from_s` still mean. Rows before `from_s` are final."""

    from_s: int
    register: RegisterState = field(default_factory=RegisterState)
    power: PowerState = field(default_factory=PowerState)
    mean: PowerState = field(default_factory=PowerState)
    checks: CheckState = field(default_factory=CheckState)
    held: dict[str, list[float]] = field(default_factory=dict)  # by channel, the last time and value
    refresh: RefreshState = field(default_factory=RefreshState)
    interval: IntervalState = field(default_factory=IntervalState)
    interval_power: PowerState = field(default_factory=PowerState)
    freezes: dict[str, FreezeState] = field(default_factory=dict)  # by quantity
    # If set, the rows are final only while the register goes on reading this: since when, and the kWh.
    standing: list[float] = field(default_factory=list)

    def admits(self, time_s: int) -> bool:
        """Whether a late reading of this time leaves the rows before `from_s` as they are."""
        return time_s >= self.from_s + LOOK_BACK_S

    def outlasts_standstill(self, ended_s: float) -> bool:
        """Whether the rows before `from_s` lie beyond the reach of the rise that ends `standing`."""
        return self.admits(int(ended_s) - REACH_S)

    def to_json(self) -> dict[str, Any]:
        return {"version": _VERSION, **asdict(self)}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Checkpoint":
        if saved["version"] > _VERSION:
            raise HeatcastError("The meter's state was saved by a newer Heatcast. Upgrade this one.")
        register = saved["register"]
        return cls(
            saved["from_s"],
            RegisterState(
                LineState(**register["line"]),
                [Level(*level) for level in register["aside"]],
                register["rescaled"],
            ),
            PowerState(**saved["power"]),
            PowerState(**saved["mean"]),
            CheckState(**saved["checks"]),
            dict(saved["held"]),
            RefreshState(**saved.get("refresh", {})),
            IntervalState(**saved.get("interval", {})),
            PowerState(**saved.get("interval_power", {})),
            {quantity: FreezeState(**state) for quantity, state in saved.get("freezes", {}).items()},
            list(saved.get("standing", ())),
        )
