"""68 % and 95 % bands, calibrated on the errors of forecasts that were really issued.

An error is divided by the size expected for its level of load and hour of day. The bands are quantiles of
these standardised errors by lead, multiplied back.
"""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from edge.core.series import Floats, Integers
from edge.forecasting.site import Site
from edge.forecasting.state import State

if TYPE_CHECKING:
    from edge.forecasting.later_bands import LaterBands

COVERAGES = np.array([0.68, 0.95])
KEPT_COURSES = 140  # five weeks of scored forecasts
LEVELS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.4, 2, 3])  # as multiples of the site's scale
LEVEL_MEMORY_DAYS = 4  # of data at that level, so that last winter's errors wait for the next one
HOUR_MEMORY_PER_DAY = 0.93
LEAD_EDGES_H = (0, 0.25, 0.5, 1, 2, 3, 6, 12, 24, 36, 48)
# Before any errors are known: roughly a Laplace distribution with a mean absolute error of 1.
PRIOR_OFFSETS = np.array([-1.2, 1.2, -3.2, 3.2])
PRIOR_ERRORS = 20
STRETCH_RATE = 0.1


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def quantiles(values: Floats, shares: Floats) -> Floats:
    """As `np.quantile`, which would load 1.3 MB of masked arrays on a gateway."""
    return np.interp(shares * (len(values) - 1), np.arange(len(values)), np.sort(values))


def chance_of_crossing(margins: Floats, courses: Floats, offsets: Floats) -> float:
    """The share of past courses of errors that exceed these margins at some step.

    Whole courses keep the correlation between steps. Until there are enough, the bands' own rows join in.
    """
    courses = courses.astype(np.float32)
    courses = np.nan_to_num(courses[np.isfinite(courses).mean(axis=1) >= 0.5])
    if len(courses) < PRIOR_ERRORS:
        courses = np.vstack([courses, offsets[[0, 0, 1, 1, 2, 3]], np.zeros((3, len(margins)))])
    return float((courses > margins).any(axis=1).mean())


class Bands:
    def __init__(self, site: Site, plain: bool, state: State | None = None) -> None:
        self._site = site
        self._plain = plain
        self.state = state or {
            "scale_kw": np.array(1.0),
            "level_errors": 0.1 + 0.2 * LEVELS,  # mean absolute errors, as multiples of the scale
            "level_days": np.full(len(LEVELS), 0.05),
            "hour_sums": np.zeros((2, 24)),  # absolute errors found, and expected from the level alone
            "courses": np.empty((0, site.model_steps), np.float16),
            "offsets": np.repeat(PRIOR_OFFSETS[:, None], site.model_steps, axis=1),
            "stretch": np.ones(2),
        }
        self.later: LaterBands | None = None
        if site.later_steps:
            from edge.forecasting import later_bands

            self.later = later_bands.LaterBands(site, self.state)

    @property
    def scale_kw(self) -> float:
        return float(self.state["scale_kw"])

    def set_scale(self, load_kw: Floats) -> None:
        self.state["scale_kw"] = np.array(max(root_mean_square(load_kw), 1e-3))

    def _level_error_kw(self, load_kw: Floats) -> Floats:
        scale_kw = self.scale_kw
        levels = np.abs(load_kw) / scale_kw
        errors = np.interp(levels, LEVELS, self.state["level_errors"]) * np.maximum(levels / LEVELS[-1], 1)
        return scale_kw * np.maximum(errors, 0.002)

    def expected_error_kw(self, load_kw: Floats, hours: Integers) -> Floats:
        if self._plain:
            return np.full(len(load_kw), self.state["scale_kw"])
        found, expected = self.state["hour_sums"]
        prior = 0.3 * float(expected.sum()) / len(expected) + 1e-9
        return self._level_error_kw(load_kw) * ((found + prior) / (expected + prior))[hours]

    def limits_kw(self, load_kw: Floats, expected_error_kw: Floats, steps_since_load: int) -> Floats:
        """Rows: lower 68, upper 68, lower 95, upper 95. Old readings make every lead that much longer."""
        offsets = self.state["offsets"]
        offsets = offsets[:, np.minimum(np.arange(offsets.shape[1]) + steps_since_load, offsets.shape[1] - 1)]
        if self.later:
            offsets = np.hstack([offsets, self.later.offsets(offsets[:, -1])])
        return load_kw + expected_error_kw * offsets

    def error_to_reach_kw(self, distance_kw: float) -> float:
        """The expected error at which the 95 % band reaches this far to either side."""
        return distance_kw / max(float(np.abs(self.state["offsets"][2:]).mean(axis=1).min()), 0.05)

    def chance_above(self, threshold_kw: float, load_kw: Floats, expected_error_kw: Floats) -> float:
        """That the load is above the threshold at some step. The later days count as a chance of their own."""
        margins, offsets = (threshold_kw - load_kw) / expected_error_kw, self.state["offsets"]
        chance = chance_of_crossing(margins[: offsets.shape[1]], self.state["courses"], offsets)
        if self.later:
            chance += (1 - chance) * self.later.chance_above(margins, offsets[:, -1])
        return chance

    def learn_sizes(self, load_kw: Floats, hours: Integers, errors_kw: Floats) -> None:
        """Take in a day's errors, with the forecast load and the hour of each."""
        state = self.state
        expected_kw = self._level_error_kw(load_kw)
        # One spike must not widen the bands for weeks.
        sizes_kw = np.minimum(np.abs(errors_kw), 10 * expected_kw + 0.2 * state["scale_kw"])
        added = [np.bincount(hours, values, minlength=24) for values in (sizes_kw, expected_kw)]
        state["hour_sums"] = HOUR_MEMORY_PER_DAY * state["hour_sums"] + np.array(added) / len(hours)
        levels = np.abs(load_kw) / state["scale_kw"]
        shares = np.array([np.interp(levels, LEVELS, unit) for unit in np.eye(len(LEVELS))]) / len(levels)
        days = state["level_days"] + shares.sum(axis=1)
        total = state["level_errors"] * state["level_days"] + shares @ sizes_kw / state["scale_kw"]
        state["level_errors"], state["level_days"] = total / days, np.minimum(days, LEVEL_MEMORY_DAYS)

    def learn_coverage(self, inside: Floats) -> None:
        """Widen or narrow after a day on which these shares of the load lay in the 68 % and 95 % bands."""
        missed = (COVERAGES - inside) / np.sqrt(COVERAGES * (1 - COVERAGES))
        stretched = self.state["stretch"] * np.exp(STRETCH_RATE * np.minimum(missed, 1))
        self.state["stretch"] = np.clip(stretched, 0.7, 2.0)

    def learn_quantiles(self, finished: Floats, unfinished: Floats) -> None:
        """Take in courses of standardised errors, (forecasts, steps); only the finished ones are kept."""
        finished = np.clip(finished[np.isfinite(finished).any(axis=1)], -1e3, 1e3).astype(np.float16)
        self.state["courses"] = np.vstack([self.state["courses"], finished])[-KEPT_COURSES:]
        courses = np.vstack([self.state["courses"].astype(np.float32), unfinished])
        steps = self._site.model_steps
        edges = sorted({min(int(hours * self._site.steps_per_hour), steps) for hours in LEAD_EDGES_H})
        spans = [slice(first, last) for first, last in pairwise(edges)]
        by_span = np.array([self._offsets_of(courses[:, span]) for span in spans])
        centres = [(span.start + span.stop - 1) / 2 for span in spans]
        offsets = np.array([np.interp(np.arange(steps), centres, column) for column in by_span.T])
        if not self._plain:
            offsets *= np.repeat(self.state["stretch"], 2)[:, None]
        lower68, upper68 = np.minimum(offsets[0], 0), np.maximum(offsets[1], 0)
        self.state["offsets"] = np.array(
            [lower68, upper68, np.minimum(offsets[2], lower68), np.maximum(offsets[3], upper68)]
        )

    def _offsets_of(self, errors: Floats) -> Floats:
        errors = errors[np.isfinite(errors)]
        if not len(errors):
            return PRIOR_OFFSETS * (0.25 if self._plain else 1)
        if self._plain:
            return np.outer(quantiles(np.abs(errors), COVERAGES), [-1, 1]).ravel()
        found = quantiles(errors, 0.5 + np.outer(COVERAGES, [-0.5, 0.5]).ravel())
        trust = len(errors) / (len(errors) + PRIOR_ERRORS)
        return trust * found + (1 - trust) * PRIOR_OFFSETS
