"""Which finished days to learn now. A day waits until its load has come, and is handed out once."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from edge.core.series import Integers, Series
from edge.core.times import DAY_S, HOUR_S, ceil_to_step, local_date, local_midnight_s
from edge.forecasting.site import Site
from edge.forecasting.spans import NO_SPANS
from edge.forecasting.state import State

CATCH_UP_DAYS = 14
LAST_HOURS_S = 3 * HOUR_S  # a day has come once there is load from its last hours, or from later


class WaitingDays:
    """It keeps `learned_until_s` and `waiting_s` in `state`. Each day before the first is learned or waiting."""

    def __init__(self, site: Site, state: State) -> None:
        self._site, self._state = site, state
        state.setdefault("waiting_s", NO_SPANS)
        self._settled_s = 0, 0  # a span in which no day ends

    @property
    def spans_s(self) -> Integers:
        return self._state["waiting_s"]

    def add_finished(self, now_s: int) -> None:
        """Let the local days wait that have ended by `now_s`, and give up those over `CATCH_UP_DAYS` old."""
        if self._settled_s[0] <= now_s < self._settled_s[1]:
            return
        today, until_s = local_date(now_s, self._site.zone), int(self._state["learned_until_s"])
        today_s = self._midnight_s(today, 0)
        self._settled_s = now_s, self._midnight_s(today, -1) - self._site.step_s
        if today_s <= until_s <= today_s + 2 * DAY_S:  # if it is further ahead, the clock was wrong, or is
            return
        midnights_s = [self._midnight_s(today, days_back) for days_back in range(CATCH_UP_DAYS, -1, -1)]
        days_s = [span_s for span_s in self.spans_s.tolist() if midnights_s[0] < span_s[1] <= today_s]
        days_s += [
            [max(start_s, until_s), end_s] for start_s, end_s in pairwise(midnights_s) if end_s > until_s
        ]
        self._state["waiting_s"] = np.array(days_s, np.int64).reshape(-1, 2)
        self._state["learned_until_s"] = np.array(today_s, np.int64)

    def take_arrived(self, measured: Series) -> Iterator[tuple[int, int]]:
        """The days whose load is in `measured`, oldest first. It starts with the first day that waits."""
        measured_s = measured.times_s[np.isfinite(measured.measured_kw)]
        for start_s, end_s in self.spans_s.tolist() if len(measured_s) else ():
            first, last = np.searchsorted(measured_s, [start_s, end_s])
            if first < last and measured_s[-1] >= end_s - LAST_HOURS_S:
                self._state["waiting_s"] = self.spans_s[self.spans_s[:, 0] != start_s]
                yield start_s, end_s

    def _midnight_s(self, today: date, days_back: int) -> int:
        return ceil_to_step(
            local_midnight_s(today - timedelta(days_back), self._site.zone), self._site.step_s
        )
