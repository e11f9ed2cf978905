"""Keeps a site's regular series in step with its raw readings."""

from collections.abc import Callable, Sequence

import numpy as np

from edge.metering import Checkpoint, Event, Problem, Reading, Regularised, Rules, by_channel, regularise
from edge.series import Series
from edge.storage import readings as raw
from edge.storage.site_store import SiteStore
from edge.storage.steps import Layer, read_layer, write_layer
from edge.times import DAY_S, ceil_to_step, floor_to_step
from firmware_config.settings import SiteSettings

CLOCK_SKEW_S = 600  # how far ahead of the present a reading may be dated
_LONGEST_GAP_S = 60 * DAY_S  # readings further apart say nothing about each other
_BACKFILL_MARGIN_S = 2 * DAY_S


class Recorder:
    def __init__(self, store: SiteStore, settings: SiteSettings, report: Callable[[Problem], None]) -> None:
        self._store, self._report = store, report
        self._rules = Rules.for_sources(settings.step_s, settings.max_load_kw, settings.sources)
        self._new_times_s: set[int] = set()
        self.faults: tuple[Event, ...] = ()

    @property
    def has_news(self) -> bool:
        return bool(self._new_times_s)

    def add(self, readings: Sequence[Reading]) -> None:
        if raw.add_readings(self._store, readings):
            self._new_times_s.update(reading.time_s for reading in readings)

    def refresh(self, now_s: int) -> int | None:
        """Returns the time of the first step that changed, if any. Readings from after `now_s` wait."""
        store, new_times_s, self._new_times_s = self._store, self._new_times_s, set()
        raw_from_s, last_s = raw.raw_from_s(store), now_s + CLOCK_SKEW_S
        changes_s = []
        if backfill_s := [time_s for time_s in new_times_s if time_s < raw_from_s]:
            span_s = min(backfill_s) - _BACKFILL_MARGIN_S, min(max(backfill_s) + _BACKFILL_MARGIN_S, last_s)
            for stretch_s in raw.stretches_s(store, *span_s, _LONGEST_GAP_S):
                result = self._regularise(*stretch_s, None, min(now_s, stretch_s[1]))
                changes_s.append(self._write(result, now_s, erase=False))
        if now_s >= raw_from_s:
            checkpoint = raw.rewind_to(store, min([now_s, *(t for t in new_times_s if t >= raw_from_s)]))
            first_s = checkpoint.from_s if checkpoint else raw_from_s
            for stretch_s in raw.stretches_s(store, first_s, last_s, _LONGEST_GAP_S):
                result, checkpoint = self._regularise(*stretch_s, checkpoint, now_s), None
                changes_s.append(self._write(result, now_s, erase=True))
                if result.checkpoint:
                    raw.add_checkpoint(store, result.checkpoint)
        return min((time_s for time_s in changes_s if time_s is not None), default=None)

    def _regularise(
        self, first_s: int, last_s: int, checkpoint: Checkpoint | None, now_s: int
    ) -> Regularised:
        store = self._store
        span_s = floor_to_step(first_s, store.step_s), ceil_to_step(last_s + 1, store.step_s)
        readings = by_channel(raw.read_readings(store, first_s, last_s))
        result = regularise(
            readings, self._rules, checkpoint, now_s, read_layer(store, Layer.EXPECTED, *span_s)
        )
        self.faults = result.faults
        return result

    def _write(self, result: Regularised, now_s: int, erase: bool) -> int | None:
        series = _finished(result.series, now_s)
        erase_from_s = series.start_s if erase else result.series.end_s
        for event in raw.write_events(self._store, result.events, erase_from_s, result.series.end_s):
            self._report(Problem(event.cause, event.detail))
        return write_layer(self._store, Layer.METERED, series, erase_from_s)


def _finished(series: Series, now_s: int) -> Series:
    """Without the step under way, whose means would be rewritten with every reading, unless its load is in."""
    steps_with_load = np.flatnonzero(np.isfinite(series["load_kw"])).max(initial=-1) + 1
    end_s = max(floor_to_step(now_s, series.step_s), series.start_s + int(steps_with_load) * series.step_s)
    return series if end_s >= series.end_s else series.between(series.start_s, end_s)
