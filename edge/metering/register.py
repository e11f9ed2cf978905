"""Follow an energy register through glitches, coarse steps, new meters and changes of unit.

Readings are judged one by one, in order of time, and all that is remembered is in `RegisterState`. So a scan
that resumes from a saved state equals one over the whole history.

The outcome is a line through knots: between two of them energy flowed evenly. A reading that does not fit
the last knot is set aside. Either a later one fits again and the line bridges the glitch, or those set aside
go on rising by themselves and start a new line.
"""

from array import array
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from edge.metering.readings import MAX_LOAD_KW, EventLog, Samples
from edge.series import Mark
from edge.times import DAY_S, HOUR_S

REACH_S = 7 * DAY_S  # the furthest back that a reading changes the load
UNKNOWN = Mark.SUSPECT  # a stretch of the line that says nothing about the load

_MEASURED, _FILLED = int(Mark.MEASURED), int(Mark.FILLED)
_UNIT_FACTORS = (1e3, 1e6, 1e3 / 3.6, 3600.0, 3.6, 10.0, 100.0)
_LONG_SILENCE_S = 6 * HOUR_S
_JITTER_S = 60  # readings stamped on arrival can be closer together than they were taken
_NOISE_KWH = 1e-7
_CHUNK = 65536


@dataclass
class RegisterState:
    """Plain values only, since checkpoints store it."""

    knots: list[list[float]] = field(default_factory=list)  # the last few: time, kWh, mark up to there
    aside: list[list[float]] = field(default_factory=list)  # first time, last time, kWh, number of readings
    rescaled: list[float] = field(default_factory=list)  # in a suspected unit change: time, kWh, factor
    resolution_kwh: float = 0.0
    last_rise_kwh: float = 0.0
    peak_kw: float = 0.0
    rises: int = 0
    before_rise: list[float] = field(default_factory=list)  # the three values above, should it be taken back


class RegisterScan:
    def __init__(
        self, state: RegisterState, step_s: int, stale_s: int, max_load_kw: float | None, log: EventLog
    ) -> None:
        self.state, self._log = state, log
        self._step_s, self._stale_s, self._max_load_kw = step_s, max(stale_s, step_s), max_load_kw
        self.times_s = array("d", (knot[0] for knot in state.knots))
        self.values_kwh = array("d", (knot[1] for knot in state.knots))
        self.marks = array("b", (int(knot[2]) for knot in state.knots))

    def feed(self, samples: Samples) -> None:
        """Take readings in order of time, all later than those before."""
        for first in range(0, len(samples.times_s), _CHUNK):
            times_s = samples.times_s[first : first + _CHUNK].tolist()
            for time_s, value_kwh in zip(
                times_s, samples.values[first : first + _CHUNK].tolist(), strict=True
            ):
                self._take(time_s, value_kwh)
        last = zip(self.times_s[-5:], self.values_kwh[-5:], self.marks[-5:], strict=True)
        self.state.knots = [list(knot) for knot in last]

    @property
    def open_since_s(self) -> float:
        """Readings yet to come can change the load from here on, within `REACH_S` of their own time."""
        return self.times_s[max(self._level_start() - 1, 0)] if self.times_s else np.inf

    @property
    def undecided_since_s(self) -> float:
        """From here on the register stands still, but that does not yet mean zero load."""
        start = self._level_start()
        if self.values_kwh[-1] == 0:  # what a meter sends when it has no value
            return self.times_s[start]
        if start > 0 and self.marks[start] != UNKNOWN and self._is_single_step(self.state.last_rise_kwh):
            wait_s = self.times_s[start] - self.times_s[start - 1]
            if wait_s > self._step_s and self.times_s[-1] - self.times_s[start] < min(2 * wait_s, DAY_S):
                return self.times_s[start]
        return self.times_s[-1]

    def _level_start(self) -> int:
        """The knot at which the register reached its present value."""
        last = len(self.values_kwh) - 1
        return last - 1 if last > 0 and self.values_kwh[-1] == self.values_kwh[-2] else last

    def _take(self, time_s: float, value_kwh: float) -> None:
        state = self.state
        if not self.times_s:
            self._add_knot(time_s, value_kwh, UNKNOWN)
        elif state.aside or state.rescaled:
            self._take_in_doubt(time_s, value_kwh)
        elif self._fits(time_s, value_kwh, bridging=time_s - self.times_s[-1] > _LONG_SILENCE_S):
            self._accept(time_s, value_kwh)
        else:
            self._take_in_doubt(time_s, value_kwh)

    def _allowed_kwh(self, span_s: float, bridging: bool = False) -> float:
        """The largest believable rise. Over a long span even a wrong value is under the maximum load."""
        state = self.state
        if self._max_load_kw:
            allowed_kwh = self._max_load_kw * max(span_s, _JITTER_S) / HOUR_S
        else:
            limit_kw = max(10 * state.peak_kw, 100.0 if state.rises > 24 else 1000.0)
            allowed_kwh = limit_kw * max(span_s, 300) / HOUR_S
        if bridging and state.rises > 0:
            allowed_kwh = min(allowed_kwh, max(3 * state.peak_kw, 50.0) * max(span_s, 300) / HOUR_S)
        return allowed_kwh + state.resolution_kwh

    def _fits(self, time_s: float, value_kwh: float, bridging: bool) -> bool:
        span_s = time_s - self.times_s[-1]
        if self.values_kwh[-1] == 0:  # it may have been "no value", so time that passed earns it nothing
            span_s = min(span_s, self._stale_s)
        return -_NOISE_KWH <= value_kwh - self.values_kwh[-1] <= self._allowed_kwh(span_s, bridging)

    def _is_single_step(self, rise_kwh: float) -> bool:
        return rise_kwh < 1.5 * self.state.resolution_kwh

    def _add_knot(self, time_s: float, value_kwh: float, mark: int) -> None:
        self.times_s.append(time_s)
        self.values_kwh.append(value_kwh)
        self.marks.append(mark)

    def _drop_knots(self, first: int) -> None:
        del self.times_s[first:], self.values_kwh[first:], self.marks[first:]

    def _accept(
        self, time_s: float, value_kwh: float, bridged: bool = False, caught_up: bool = False
    ) -> None:
        times_s, values_kwh, state = self.times_s, self.values_kwh, self.state
        rise_kwh, span_s = value_kwh - values_kwh[-1], time_s - times_s[-1]
        stood = len(times_s) > 1 and values_kwh[-1] == values_kwh[-2]
        if rise_kwh <= _NOISE_KWH:
            if span_s > REACH_S:
                self._add_knot(time_s, values_kwh[-1], UNKNOWN)
            elif stood and self.marks[-1] == _MEASURED:
                times_s[-1] = time_s
            else:
                self._add_knot(time_s, values_kwh[-1], _MEASURED)
            return
        since_s = times_s[-2] if stood else times_s[-1]
        self._learn(rise_kwh, time_s - since_s, value_kwh)
        single = rise_kwh < 1.5 * state.resolution_kwh
        if span_s > REACH_S:
            self._add_knot(time_s, value_kwh, UNKNOWN)
            return
        if stood and (single or caught_up) and self.marks[-1] == _MEASURED:
            if time_s - since_s > REACH_S:
                times_s[-1] = time_s - REACH_S
            else:
                self._drop_knots(-1)
            span_s = span_s if single else time_s - times_s[-1]
        # Silence before one step of a fine register hides nothing; before a larger rise it hides the shape.
        hidden = span_s > self._stale_s and not (single and rise_kwh <= 1.0)
        self._add_knot(
            time_s, value_kwh, _FILLED if hidden or (bridged and span_s > self._step_s) else _MEASURED
        )

    def _learn(self, rise_kwh: float, span_s: float, value_kwh: float) -> None:
        """Rises, and the differences between them, are multiples of the resolution: it is their least."""
        state = self.state
        resolution_kwh = state.resolution_kwh
        state.before_rise = [resolution_kwh, state.last_rise_kwh, state.peak_kw]
        if not resolution_kwh or rise_kwh < resolution_kwh:
            resolution_kwh = rise_kwh
        change_kwh = abs(rise_kwh - state.last_rise_kwh)
        # Smaller changes come from rounding, or from a sender's 32-bit floats.
        if change_kwh < resolution_kwh and change_kwh > 0.01 * resolution_kwh + 2.4e-7 * value_kwh:
            resolution_kwh = change_kwh
        state.resolution_kwh, state.last_rise_kwh = resolution_kwh, rise_kwh
        state.peak_kw = max(state.peak_kw, rise_kwh * HOUR_S / max(span_s, 300))
        state.rises += 1

    def _take_in_doubt(self, time_s: float, value_kwh: float) -> None:
        state, base_kwh = self.state, self.values_kwh[-1]
        aside = state.aside
        if aside and value_kwh == aside[-1][2]:  # time alone never makes a wrong value right
            aside[-1][1], aside[-1][3] = time_s, aside[-1][3] + 1
        elif self._is_rescaled(time_s, value_kwh):
            return
        elif self._returns(time_s, value_kwh):
            if not self._take_back_last_rise(time_s, value_kwh):
                self._accept(time_s, value_kwh, bridged=True)
            state.aside, state.rescaled = [], []
            return
        elif not aside and self._catches_up(time_s, value_kwh):
            return
        elif base_kwh == 0:
            self._log.add(time_s, "register_fell", "the register read 0 until now", rejected=1)
            self._drop_knots(self._level_start())
            self._add_knot(time_s, value_kwh, UNKNOWN)
            return
        else:
            if aside and not 0 < value_kwh - aside[-1][2] <= self._allowed_aside_kwh(time_s - aside[-1][1]):
                aside.clear()
            aside.append([time_s, time_s, value_kwh, 1])
        if not self._take_back_last_rise(time_s, None) and not self._confirm():
            cause = "register_fell" if value_kwh < base_kwh else "register_jumped"
            self._log.add(time_s, cause, f"{value_kwh:.10g} kWh after {base_kwh:.10g} kWh", rejected=1)

    def _allowed_aside_kwh(self, span_s: float) -> float:
        # With no maximum set, a load far above all seen so far is believed if it keeps up.
        return self._allowed_kwh(span_s) if self._max_load_kw else MAX_LOAD_KW * span_s / HOUR_S

    def _returns(self, time_s: float, value_kwh: float) -> bool:
        """Whether the reading continues the line rather than the readings set aside."""
        aside = self.state.aside
        if not (aside or self.state.rescaled):
            return False
        if aside and self.values_kwh[-1] < aside[-1][2] < value_kwh:
            span_s = time_s - aside[-1][1]
            if aside[-1][3] == 1 or value_kwh - aside[-1][2] <= self._allowed_kwh(span_s, bridging=True):
                return False
        return self._fits(time_s, value_kwh, bridging=time_s - self.times_s[-1] > self._stale_s)

    def _catches_up(self, time_s: float, value_kwh: float) -> bool:
        """Accept a rise that is too steep for its interval, but usual for the wait before it."""
        rise_kwh = value_kwh - self.values_kwh[-1]
        wait_s = min(time_s - self.times_s[self._level_start()], REACH_S)
        if self.values_kwh[-1] == 0 or not 0 < rise_kwh <= self._allowed_kwh(wait_s, bridging=True):
            return False
        if not self.state.rises and rise_kwh > 1000:  # no register is coarser than 1 MWh
            return False
        self._accept(time_s, value_kwh, caught_up=True)
        if self.marks[-1] == _FILLED:
            self._log.add(time_s, "register_caught_up", f"{rise_kwh:.6g} kWh after {wait_s / HOUR_S:.3g} h")
        return True

    def _is_rescaled(self, time_s: float, value_kwh: float) -> bool:
        """Reject a reading that would continue the line in another unit. It is never rescaled."""
        state = self.state
        if state.rescaled:
            since_s, last_kwh, factor = state.rescaled
            allowed_kwh = 10 * self._allowed_kwh(time_s - since_s)
            factors = [factor] if not self._fits(time_s, value_kwh, bridging=True) else []
        else:
            since_s, last_kwh = self.times_s[-1], self.values_kwh[-1]
            allowed_kwh = self._allowed_kwh(time_s - since_s, bridging=True)
            # A small factor could match a new meter by chance, unless the register is far along.
            factors = [factor for factor in _UNIT_FACTORS if factor > 100 or last_kwh > 50 * allowed_kwh]
            factors = [*factors, *(1 / factor for factor in factors)] if last_kwh > allowed_kwh else []
        for factor in factors:
            if 0.998 * last_kwh <= value_kwh * factor <= last_kwh + allowed_kwh:
                state.rescaled, state.aside = [time_s, value_kwh * factor, factor], []
                size = f"{factor:.4g} times too small" if factor > 1 else f"{1 / factor:.4g} times too large"
                self._log.add(time_s, "unit_change", f"readings are {size}", rejected=1)
                return True
        return False

    def _take_back_last_rise(self, time_s: float, next_kwh: float | None) -> bool:
        """Drop a high reading that was believed, once those after it continue the line from before it."""
        state, start = self.state, self._level_start()
        if not (state.aside and state.before_rise and start > 0 and self.marks[start] != UNKNOWN):
            return False
        before_s, before_kwh, high_kwh = (
            self.times_s[start - 1],
            self.values_kwh[start - 1],
            self.values_kwh[-1],
        )
        if not before_kwh <= state.aside[0][2] < high_kwh or state.aside[0][2] == 0:
            return False
        if next_kwh is None:
            if sum(level[3] for level in state.aside) < 3:
                return False
        elif (high_kwh - before_kwh) * (time_s - before_s) <= 2 * (next_kwh - before_kwh) * (
            self.times_s[start] - before_s
        ):
            return False  # the line is as smooth with the high reading as without
        if time_s - before_s > REACH_S:
            return False
        self._log.add(self.times_s[start], "register_jumped", f"{high_kwh:.10g} kWh, then less", rejected=1)
        self._drop_knots(start)
        state.resolution_kwh, state.last_rise_kwh, state.peak_kw = state.before_rise
        self._accept_aside(bridged=True)
        if next_kwh is not None:
            self._accept(time_s, next_kwh)
        return True

    def _accept_aside(self, bridged: bool = False) -> None:
        for first_s, last_s, value_kwh, _ in self.state.aside:
            if first_s > self.times_s[-1]:
                self._accept(first_s, value_kwh, bridged)
            if last_s > first_s:
                self._accept(last_s, value_kwh)
            bridged = False
        self.state.aside, self.state.rescaled = [], []

    def _confirm(self) -> bool:
        """Believe the readings set aside once they have risen twice, at a likely or a steady rate."""
        state, aside = self.state, self.state.aside
        if len(aside) > 1 and (aside[0][2] == 0 or (aside[0][3] > 1 and aside[0][0] < aside[0][1] - HOUR_S)):
            del aside[0]  # a value that stood for long may have been a wrong one
        if len(aside) < 3:
            return False
        rises = [(after[2] - before[2], after[0] - before[1]) for before, after in pairwise(aside)]
        rates = [rise_kwh / span_s for rise_kwh, span_s in rises]
        likely = all(rise_kwh <= self._allowed_kwh(span_s) for rise_kwh, span_s in rises)
        if not (likely or max(rates) <= 5 * min(rates)) or aside[-1][0] - aside[0][0] > REACH_S:
            del aside[0]
            return False
        base_kwh, (first_s, _, first_kwh, _) = self.values_kwh[-1], aside[0]
        if self._max_load_kw or not 0 < (first_kwh - base_kwh) / (first_s - self.times_s[-1]) <= 5 * max(
            rates
        ):
            self._log.add(first_s, "meter_replaced", f"from {base_kwh:.10g} kWh to {first_kwh:.10g} kWh")
            self._add_knot(first_s, first_kwh, UNKNOWN)
            state.resolution_kwh = state.last_rise_kwh = 0.0
        self._accept_aside()
        return True
