"""The bands beyond the model's own horizon. They learn apart, so that they change nothing before it.

Errors a week ahead are alike from one hour and one issue to the next. So about one forecast a day is scored,
at one step of each hour, which also keeps the state as small at 5 minutes as at an hour.
"""

import numpy as np

from edge.core.series import Floats, Integers
from edge.core.times import HOUR_S
from edge.forecasting.bands import COVERAGES, chance_of_crossing, quantiles
from edge.forecasting.site import Site
from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline

SCORED_EVERY_S = 18 * HOUR_S  # not a day, so that each lead meets several times of day
KEPT_FORECASTS, WAITING_FORECASTS = 60, 16  # about 45 and 12 days
# Until errors are known, each day is taken to add this much to the width at the end of the model's horizon.
PRIOR_GROWTH_PER_DAY, PRIOR_DAYS = 0.2, 4


class LaterBands:
    """It keeps its arrays in `state`, under names that start with `later_`. Arguments span the whole horizon."""

    def __init__(self, site: Site, state: State) -> None:
        self._site, self._state = site, state
        self._hours = np.arange(site.model_steps, site.horizon_steps, site.steps_per_hour)
        turns = np.arange(len(self._hours)) % site.steps_per_hour
        self._leads = np.minimum(self._hours + turns, site.horizon_steps - 1)
        if not np.array_equal(state.get("later_leads", ()), self._leads):
            days = -(-len(self._leads) // 24)
            state["later_leads"] = self._leads.astype(np.int64)
            state["later_issued_s"] = np.empty(0, np.int64)
            state["later_waiting_kw"] = np.empty((0, 2, len(self._leads)), np.float32)  # load, expected error
            state["later_courses"] = np.empty((0, len(self._leads)), np.float16)  # of standardised errors
            state["later_reaches"] = np.zeros((2, days))  # of each band on each day
            state["later_trust"] = np.zeros(days)

    def offsets(self, last: Floats) -> Floats:
        """(4, later steps). They go on from the `last` offsets of the model's horizon, and never narrow."""
        site, state = self._site, self._state
        days = np.arange(len(state["later_trust"]))
        least, trust = np.abs(last)[:, None], state["later_trust"]
        prior = least * (1 + PRIOR_GROWTH_PER_DAY * (days + 1))
        reaches = trust * state["later_reaches"].repeat(2, axis=0) + (1 - trust) * prior
        reaches = np.maximum.accumulate(np.hstack([least, reaches]), axis=1)
        at, centres = (np.arange(site.later_steps) + 1) / site.steps_per_day, np.append(0, days + 0.5)
        return np.array([[-1], [1], [-1], [1]]) * np.array([np.interp(at, centres, row) for row in reaches])

    def chance_above(self, margins: Floats, last: Floats) -> float:
        """`margins` are the standardised errors that would take each step to the threshold."""
        offsets = self.offsets(last)[:, self._leads - self._site.model_steps]
        return chance_of_crossing(
            np.minimum.reduceat(margins, self._hours), self._state["later_courses"], offsets
        )

    def record(self, issued_s: int, load_kw: Floats, expected_error_kw: Floats) -> None:
        state = self._state
        if (np.abs(state["later_issued_s"][-1:] - issued_s) < SCORED_EVERY_S).any():
            return
        for name, row, kept in (
            ("later_issued_s", issued_s, WAITING_FORECASTS),
            ("later_waiting_kw", [load_kw[self._leads], expected_error_kw[self._leads]], WAITING_FORECASTS),
            ("later_courses", np.full(len(self._leads), np.nan), KEPT_FORECASTS),
        ):
            state[name] = np.concatenate([state[name], np.array([row], state[name].dtype)])[-kept:]

    def forget_waiting(self) -> None:
        for name in ("later_issued_s", "later_waiting_kw"):
            self._state[name] = self._state[name][:0]

    def learn(self, timeline: Timeline, day: Integers) -> None:
        """Score the waiting forecasts on these consecutive positions."""
        state = self._state
        issues = (state["later_issued_s"] - timeline.series.start_s) // self._site.step_s
        targets = issues[:, None] + self._leads
        actual_kw = timeline.measured_kw[targets.clip(day[0], day[-1]).astype(np.intp)]
        errors = (actual_kw - state["later_waiting_kw"][:, 0]) / state["later_waiting_kw"][:, 1]
        courses = state["later_courses"].copy()
        is_new = (targets >= day[0]) & (targets <= day[-1]) & np.isfinite(errors)
        courses[len(courses) - len(issues) :][is_new] = errors[is_new].clip(-1e3, 1e3)
        reaches, trust = np.zeros_like(state["later_reaches"]), np.zeros_like(state["later_trust"])
        for number in range(len(trust)):
            sizes = np.abs(courses[:, 24 * number : 24 * (number + 1)].astype(float))
            if len(known := sizes[np.isfinite(sizes)]):
                reaches[:, number] = quantiles(known, COVERAGES)
                trust[number] = len(known) / (len(known) + PRIOR_DAYS * sizes.shape[1])
        state.update(later_courses=courses, later_reaches=reaches, later_trust=trust)
