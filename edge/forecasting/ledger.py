"""Issued forecasts wait here until their load is known, and are then scored."""

import numpy as np

from edge.core.series import Floats, Integers
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.bands import Bands
from edge.forecasting.model import Outcomes
from edge.forecasting.site import Site
from edge.forecasting.spans import NO_SPANS, overlaps
from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline

# Only the forecasts issued at these local hours are scored. So a gateway that issues at every step and a
# backtest that is asked for one forecast a day learn exactly the same.
SCORED_EVERY_S = 6 * HOUR_S
LONGEST_WAIT_S = 4 * DAY_S
# The rows of an entry; the model's notes follow them.
_LOAD, _EXPECTED_ERROR, _LIMITS, _STANDARDISED_ERROR, _NOTES = 0, 1, slice(2, 6), 6, 7


def is_scored(local_s: int, step_s: int) -> bool:
    return local_s % SCORED_EVERY_S < step_s


class Ledger:
    def __init__(self, site: Site, state: State | None = None) -> None:
        self._site = site
        self.state = state or {}  # by issue time

    def record(
        self,
        issued_s: int,
        load_kw: Floats,
        expected_error_kw: Floats,
        limits_kw: Floats,
        notes: Floats | None,
    ) -> None:
        """Only the model's own horizon is kept."""
        rows = [load_kw, expected_error_kw, limits_kw, np.full(len(load_kw), np.nan)]
        rows = [each[..., : self._site.model_steps] for each in rows]
        self.state[str(issued_s)] = np.vstack(rows if notes is None else [*rows, notes]).astype(np.float32)
        # Older entries have waited in vain for their load, and only a wrong clock leaves any far ahead.
        oldest_s = issued_s - self._site.model_horizon_s - LONGEST_WAIT_S
        for key in [key for key in self.state if not oldest_s <= int(key) <= issued_s + 30 * DAY_S]:
            del self.state[key]

    def without_notes(self) -> "Ledger":
        """For another model, which could not read them."""
        return Ledger(self._site, {key: entry[:_NOTES].copy() for key, entry in self.state.items()})

    def score(
        self, timeline: Timeline, day: Integers, bands: Bands, waiting_s: Integers = NO_SPANS
    ) -> Outcomes | None:
        """Calibrate `bands` on the timeline's last day, and return that day's outcomes for the model.

        Forecasts that reach into a day which is still `waiting_s` for its load are kept for it.
        """
        if bands.later:
            bands.later.learn(timeline, day)
        entries = [(key, self.state[key]) for key in sorted(self.state, key=int)]
        scored = []
        for key, entry in entries:
            leads = day - timeline.position(int(key))
            covered = (leads >= 0) & (leads < entry.shape[1]) & np.isfinite(timeline.measured_kw[day])
            if covered.any():
                positions, leads = day[covered], leads[covered]
                errors_kw = timeline.measured_kw[positions] - entry[_LOAD, leads]
                entry[_STANDARDISED_ERROR, leads] = errors_kw / entry[_EXPECTED_ERROR, leads]
                scored.append((positions, leads, entry[:, leads]))
        courses = np.array([entry[_STANDARDISED_ERROR] for _, entry in entries]).reshape(
            -1, self._site.model_steps
        )
        spans_s = [(int(key), int(key) + self._site.model_horizon_s) for key, _ in entries]
        finished = np.array(
            [span_s[1] <= timeline.series.end_s and not overlaps(waiting_s, *span_s) for span_s in spans_s],
            bool,
        )
        self.state = {key: entry for (key, entry), done in zip(entries, finished, strict=True) if not done}
        if not scored:
            return None
        positions, _, rows = _joined([(positions, leads, rows[:_NOTES]) for positions, leads, rows in scored])
        actual_kw, limits_kw = timeline.measured_kw[positions], rows[_LIMITS]
        bands.learn_sizes(rows[_LOAD], timeline.hour(positions), actual_kw - rows[_LOAD])
        bands.learn_coverage(((limits_kw[::2] <= actual_kw) & (actual_kw <= limits_kw[1::2])).mean(axis=1))
        bands.learn_quantiles(courses[finished], courses[~finished])
        noted = [(positions, leads, rows[_NOTES:]) for positions, leads, rows in scored if len(rows) > _NOTES]
        if not noted:
            return None
        positions, leads, notes = _joined(noted)
        return Outcomes(positions, leads, timeline.measured_kw[positions], notes)


def _joined(pieces: list[tuple[Integers, Integers, Floats]]) -> tuple[Integers, Integers, Floats]:
    positions, leads, rows = zip(*pieces, strict=True)
    return np.concatenate(positions), np.concatenate(leads), np.hstack(rows).astype(float)
