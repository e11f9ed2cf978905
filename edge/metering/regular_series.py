"""A site's raw readings to a regular series, with what was found wrong on the way."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.core.causes import Cause
from edge.core.quantities import QUANTITIES
from edge.core.series import Floats, Mark, Series
from edge.core.times import DAY_S, HOUR_S, ceil_to_step, floor_to_step
from edge.metering import readings as channels
from edge.metering.checkpoint import Checkpoint, copied
from edge.metering.fault_checks import LOOK_BACK_S, Checks, water_power_kw
from edge.metering.frozen_values import WATCHED_QUANTITIES, FreezeState, find_frozen
from edge.metering.grid import Grid, LineLoad
from edge.metering.interval_energy import IntervalLine
from edge.metering.power_screen import screen_power
from edge.metering.readings import Event, EventLog, Samples, mean_channel, spot_channel
from edge.metering.register_line import REACH_S
from edge.metering.register_steps import RegisterRun
from edge.metering.rules import Rules

RAW_RETENTION_S = REACH_S + LOOK_BACK_S + DAY_S  # the least that a store must keep

_CHECKPOINT_EVERY_S = 6 * HOUR_S
_NO_SAMPLES = Samples(np.zeros(0, dtype=np.int64), np.zeros(0))
_PASSING_CAUSES = (Cause.METER_REPLACED, Cause.REGISTER_CAUGHT_UP, Cause.INTERVAL_BROKEN)


@dataclass(frozen=True)
class Regularised:
    """`faults` are the events still in force at the newest load reading, one per cause.

    `checkpoint` is None unless there is a later one than that passed in.
    """

    series: Series
    events: tuple[Event, ...]
    faults: tuple[Event, ...]
    checkpoint: Checkpoint | None


def _in_order(samples: Samples, from_s: int) -> Samples:
    times_s, values = np.asarray(samples[0], dtype=np.int64), np.asarray(samples[1], dtype=float)
    kept = np.isfinite(values) & (times_s >= from_s)
    times_s, values = times_s[kept], values[kept]
    if (np.diff(times_s) <= 0).any():
        times_s, first = np.unique(times_s, return_index=True)
        values = values[first]
    return Samples(times_s, values)


def regularise(
    readings: Mapping[str, Samples],
    rules: Rules,
    checkpoint: Checkpoint | None = None,
    now_s: float | None = None,
    weather: Series | None = None,
    provisional: bool = False,
) -> Regularised:
    """The steps from the checkpoint, or else from the first reading, to the last that a reading bears on.

    `readings` are by channel. The last power or sensor reading holds until `now_s`, by default the time of
    the newest reading. `weather`, on the same grid, gives the outdoor temperature for the dead-sensor check
    where no reading does. Load is NaN where it is unknown, and the column `mark` is always present. Load
    from energy also has the column `delay_s`: how long after a step's end the reading came that fixed it.

    `provisional` lets the checkpoint move on while a register stands still. The caller must then drop it
    when the register moves: see `Checkpoint.standing`.
    """
    step_s = rules.step_s
    from_s = checkpoint.from_s if checkpoint else 0
    ordered = {channel: _in_order(samples, from_s) for channel, samples in readings.items()}
    ordered = {channel: samples for channel, samples in ordered.items() if len(samples.times_s)}
    if not ordered:
        empty = Series(
            floor_to_step(from_s or now_s or 0, step_s), step_s, {"load_kw": np.zeros(0), "mark": np.zeros(0)}
        )
        return Regularised(empty, (), (), None)
    start_s = floor_to_step(from_s or min(samples.times_s[0] for samples in ordered.values()), step_s)
    newest_s = max(int(samples.times_s[-1]) for samples in ordered.values())
    longest_hold_s = max(map(rules.stale_after_s, QUANTITIES))
    until_s = int(min(max(newest_s, now_s or 0), newest_s + longest_hold_s))
    means_end_s = max(
        (int(s.times_s[-1]) + 1 for name, s in ordered.items() if name.startswith("mean:")), default=0
    )
    end_s = ceil_to_step(max(until_s, means_end_s), step_s)
    run = _Run(ordered, rules, Grid(start_s, step_s, (end_s - start_s) // step_s), checkpoint, until_s)
    series = run.series(weather, newest_s, provisional)
    events = run.log.events(start_s)
    return Regularised(series, events, run.faults(events), run.saved)


class _Run:
    """Each stage works up to `split_s`, leaves its state in the new checkpoint, and then does the rest."""

    def __init__(
        self,
        readings: dict[str, Samples],
        rules: Rules,
        grid: Grid,
        checkpoint: Checkpoint | None,
        until_s: int,
    ) -> None:
        self.readings, self.rules, self.grid, self.until_s = readings, rules, grid, until_s
        self.first = checkpoint or Checkpoint(grid.start_s)
        self.state: Checkpoint = copied(self.first)
        self.log = EventLog(grid.step_s)
        self.saved: Checkpoint | None = None
        self.split_s = grid.start_s

    def series(self, weather: Series | None, newest_s: int, provisional: bool) -> Series:
        grid = self.grid
        recent_s = max(floor_to_step(newest_s - RAW_RETENTION_S, _CHECKPOINT_EVERY_S), grid.start_s)
        samples = self.readings.get(channels.REGISTER, _NO_SAMPLES)
        register = RegisterRun(samples, self.state, self.rules, recent_s, self.log)
        self._place_checkpoint(register, newest_s, provisional)
        load, standing = register.on_grid(grid, newest_s)
        # A register that stands still is exact, so it is neither frozen nor a dead sensor.
        is_counted = np.isfinite(load.load_kw)
        for other in self._other_loads():
            load = LineLoad(*np.where(np.isnan(load.load_kw), other, load))
        load_kw, marks, delays_s = load
        columns = {"load_kw": load_kw, "mark": marks}
        if is_counted.any() or channels.INTERVAL in self.readings:
            columns["delay_s"] = np.where(np.isnan(load_kw), 0.0, delays_s)
        for quantity in QUANTITIES[1:]:
            spot = self._held(spot_channel(quantity), quantity)
            if mean_channel(quantity) in self.readings:
                means = grid.step_means(self.readings[mean_channel(quantity)])
                columns[quantity] = np.where(np.isnan(means), spot, means)
            elif np.isfinite(spot).any():
                columns[quantity] = spot
        series = Series(grid.start_s, grid.step_s, columns)
        self._blank_frozen(series, is_counted)
        outdoor_c = series["temperature_c"]
        if weather is not None:
            expected_c = weather.between(series.start_s, series.end_s)["temperature_c"]
            outdoor_c = np.where(np.isnan(outdoor_c), expected_c, outdoor_c)
        self._check(series, np.where(is_counted, np.nan, outdoor_c), standing)
        marks[np.isnan(load_kw) & (marks == Mark.FILLED)] = Mark.MEASURED
        return series

    def faults(self, events: tuple[Event, ...]) -> tuple[Event, ...]:
        loads = [self.readings[channel] for channel in channels.LOAD_CHANNELS if channel in self.readings]
        newest_s = max((int(samples.times_s[-1]) for samples in loads), default=self.until_s)
        since_s = floor_to_step(newest_s, self.grid.step_s) - self.grid.step_s
        over: set[Cause] = set(_PASSING_CAUSES)
        if not self.state.register.aside:
            over |= {Cause.REGISTER_FELL, Cause.REGISTER_JUMPED}
        if not self.state.register.rescaled:
            over.add(Cause.UNIT_CHANGE)
        recent = {event.cause: event for event in events if event.time_s >= since_s}
        return tuple(event for cause, event in recent.items() if cause not in over)

    def _place_checkpoint(self, register: RegisterRun, newest_s: int, provisional: bool) -> None:
        open_s = float(newest_s)
        if channels.POWER in self.readings or channels.POWER in self.state.held:
            open_s -= self.rules.stale_after_s("load_kw")
        if channels.INTERVAL in self.readings or self.state.interval.last:
            intervals_s = self.readings.get(channels.INTERVAL, _NO_SAMPLES).times_s
            open_s = min(open_s, intervals_s[-1] if len(intervals_s) else self.state.interval.last[0])

        def split_s(register_open_s: float) -> int:
            final_s = max(min(open_s, register_open_s), newest_s - REACH_S) - LOOK_BACK_S
            return floor_to_step(final_s, _CHECKPOINT_EVERY_S)

        saved, standstill = Checkpoint(split_s(register.open_since_s)), register.standstill
        if provisional and standstill and saved.from_s <= self.grid.start_s:
            saved = Checkpoint(split_s(standstill.open_since_s), standing=list(standstill[:2]))
        if saved.from_s > self.grid.start_s:
            self.split_s, self.saved = saved.from_s, saved
            register.save(saved, self.first)

    def _screened(self, samples: Samples, name: str) -> Samples:
        """`name` is that of the screen's state in a checkpoint."""
        state, spot = getattr(self.state, name), name == "power"
        early = screen_power(samples.between(0, self.split_s), state, self.rules, self.log, spot)
        if self.saved:
            setattr(self.saved, name, copy.copy(state))
        late = screen_power(samples.between(self.split_s, np.inf), state, self.rules, self.log, spot)
        return Samples(np.append(early.times_s, late.times_s), np.append(early.values, late.values))

    def _other_loads(self) -> Iterator[LineLoad]:
        """From what is not a register, the most exact first."""
        grid, on_time = self.grid, np.zeros(self.grid.length)
        if channels.INTERVAL in self.readings or self.state.interval.last:
            yield self._interval_load(self.readings.get(channels.INTERVAL, _NO_SAMPLES))
        means = self._screened(self.readings.get(channels.MEAN_LOAD, _NO_SAMPLES), "mean")
        yield LineLoad(grid.step_means(means), np.zeros(grid.length), on_time)
        power = self._screened(self.readings.get(channels.POWER, _NO_SAMPLES), "power")
        power = self._with_held(channels.POWER, power)
        if len(power.times_s):
            yield LineLoad(*grid.held_load(power, self.rules.stale_after_s("load_kw"), self.until_s), on_time)

    def _interval_load(self, samples: Samples) -> LineLoad:
        grid = self.grid
        line = IntervalLine(
            self.state.interval, max(self.rules.stale_after_s("load_kw"), grid.step_s), self.log
        )
        line.feed(samples.between(0, self.split_s))
        if self.saved:
            self.saved.interval = copy.copy(self.state.interval)
        line.feed(samples.between(self.split_s, np.inf))
        load = grid.line_load(*line.knots(), samples.times_s)
        known = np.isfinite(load.load_kw)
        plausible = self._screened(Samples(grid.edges_s[:-1][known], load.load_kw[known]), "interval_power")
        return load._replace(load_kw=grid.step_means(plausible))

    def _with_held(self, channel: str, samples: Samples) -> Samples:
        """Put the checkpoint's reading in front, and leave the last one before the split in the new one."""
        if channel in self.state.held:
            time_s, value = self.state.held[channel]
            samples = Samples(np.append(np.int64(time_s), samples.times_s), np.append(value, samples.values))
        early = samples.between(0, self.split_s)
        if self.saved and len(early.times_s):
            self.saved.held[channel] = [int(early.times_s[-1]), float(early.values[-1])]
        return samples

    def _held(self, channel: str, quantity: str) -> Floats:
        samples = self._with_held(channel, self.readings.get(channel, _NO_SAMPLES))
        if not len(samples.times_s):
            return np.full(self.grid.length, np.nan)
        return self.grid.held_means(samples, self.rules.stale_after_s(quantity), self.until_s)[0]

    def _halves(self) -> tuple[slice, slice]:
        split = (self.split_s - self.grid.start_s) // self.grid.step_s
        return slice(0, split), slice(split, self.grid.length)

    def _blank_frozen(self, series: Series, is_counted: NDArray[np.bool_]) -> None:
        """Frozen load becomes suspect, and any other frozen quantity a gap."""
        for quantity in WATCHED_QUANTITIES:
            is_load = quantity == "load_kw"
            if quantity not in series.columns and quantity not in self.state.freezes:
                continue
            state = self.state.freezes.setdefault(quantity, FreezeState())
            values = np.where(is_counted & is_load, np.nan, series[quantity])
            for steps in self._halves():
                if self.saved:
                    self.saved.freezes[quantity] = copy.copy(state)
                for frozen in find_frozen(quantity, values, steps, state, self.grid, self.log):
                    series["mark" if is_load else quantity][frozen] = Mark.SUSPECT if is_load else np.nan

    def _check(self, series: Series, outdoor_c: Floats, standing: Floats) -> None:
        power_kw, *water = (
            self._held(channel, "load_kw")
            for channel in (channels.METER_POWER, channels.FLOW, channels.SUPPLY, channels.RETURN)
        )
        # A meter whose register is stuck often reports no power either. One that reports less than none is cooling.
        reference_kw = np.where(np.abs(power_kw) > 0, power_kw, np.fmax(power_kw, water_power_kw(*water)))
        checks = Checks(self.grid, series["load_kw"], series["mark"], self.state.checks, self.log)
        for steps in self._halves():
            if self.saved:
                self.saved.checks = copy.copy(self.state.checks)
            checks.against_reference(steps, reference_kw, standing, self.state.register.line.resolution_kwh)
            if not self.rules.negative_load:  # there, load passes through zero
                checks.for_dead_sensor(steps, outdoor_c, zeros_are_meant=channels.POWER not in self.readings)
