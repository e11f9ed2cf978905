"""A register's readings to load on the grid."""

from typing import NamedTuple

import numpy as np

from edge.core.causes import Cause
from edge.core.series import Floats, Mark
from edge.core.times import HOUR_S, duration
from edge.metering.checkpoint import Checkpoint, copied
from edge.metering.grid import Grid, LineLoad
from edge.metering.readings import EventLog, Samples
from edge.metering.refresh_period import RefreshScan
from edge.metering.register_scan import RegisterScan, RegisterState
from edge.metering.rules import Rules


class Standstill(NamedTuple):
    since_s: float
    value_kwh: float
    open_since_s: float  # if it goes on, further readings change the load only from here on


class RegisterRun:
    """Takes `state` to the last reading. `save` can then give the state at any time from `recent_s` on."""

    def __init__(
        self, samples: Samples, state: Checkpoint, rules: Rules, recent_s: int, log: EventLog
    ) -> None:
        self._samples, self._rules, self._recent_s, self._log = samples, rules, recent_s, log
        self._refresh = RefreshScan(state.refresh, rules.step_s)
        self._fresh = self._refresh.without_repeats(samples)
        scan = self._scan(state.register, log)
        # Replaying from a recent state, not from the first, keeps a long history to one pass.
        early = self._fresh.between(0, recent_s)
        scan.feed(early)
        self._recent = copied(scan.state) if len(early.times_s) else None
        scan.feed(self._fresh.between(recent_s, np.inf))
        self._line = scan.line
        self._report_refreshes()

    def _scan(self, state: RegisterState, log: EventLog) -> RegisterScan:
        rules = self._rules
        return RegisterScan(state, rules.step_s, rules.stale_after_s("load_kw"), rules.max_load_kw, log)

    def _report_refreshes(self) -> None:
        """Only where they cost measured load: an hourly refresh on time is as good as an hourly reading."""
        refresh = self._refresh
        blurred_s = {end_s for _, end_s in refresh.blurred_s}
        found = [(time_s, period_s, time_s in blurred_s) for time_s, period_s in refresh.found]
        if refresh.state.period_s:
            found.append(
                (refresh.state.last[0], refresh.state.period_s, refresh.state.change[0] in blurred_s)
            )
        for time_s, period_s, is_blurred in found:
            if is_blurred or period_s > self._line.stale_s:
                self._log.add(time_s, Cause.REGISTER_STALE, f"it moves only about every {duration(period_s)}")

    @property
    def open_since_s(self) -> float:
        """Readings yet to come can change the load from here on."""
        return min(self._line.open_since_s, self._refresh.open_since_s)

    @property
    def standstill(self) -> Standstill | None:
        state = self._refresh.state
        if not state.last or state.last[0] - state.change[0] < HOUR_S:
            return None
        return Standstill(state.change[0], state.last[1], state.last[0] - self._refresh.longest_wait_s)

    def save(self, checkpoint: Checkpoint, first: Checkpoint) -> None:
        """`first` is the state that the run began with."""
        step_s, split_s = self._rules.step_s, checkpoint.from_s
        checkpoint.register = self._recent or copied(first.register)
        checkpoint.refresh = copied(first.refresh)
        self._scan(checkpoint.register, EventLog(step_s)).feed(self._fresh.between(self._recent_s, split_s))
        RefreshScan(checkpoint.refresh, step_s).without_repeats(self._samples.between(0, split_s))

    def on_grid(self, grid: Grid, now_s: int) -> tuple[LineLoad, Floats]:
        """The load, and whether the register stood in each step."""
        line = self._line
        load = grid.line_load(
            np.array(line.times_s), np.array(line.values_kwh), np.array(line.marks), self._fresh.times_s
        )
        standing = (load.load_kw == 0).astype(float)
        if line.times_s:
            undecided = grid.edges_s[1:] > line.undecided_since_s(now_s)
            load.load_kw[undecided & (load.load_kw == 0)] = np.nan
            load.marks[undecided] = Mark.FILLED
        for start_s, end_s in self._refresh.blurred_s:
            load.marks[grid.steps_over(start_s, end_s)] = Mark.FILLED
        return load, standing
