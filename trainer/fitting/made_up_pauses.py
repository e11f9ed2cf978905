"""Examples from a history with made-up pauses in it, which teach a network what follows a start or a stop.

A real history has one or two a year. Without more, a network goes on forecasting the old state for days.
"""

from dataclasses import replace

import numpy as np

from edge.core.series import Floats, Integers
from edge.forecasting.methods.default.examples import draw_leads
from edge.forecasting.methods.default.inputs import build_inputs
from edge.forecasting.methods.default.scaling import Scaling
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.timeline import Timeline

HISTORIES = 8
MEAN_STRETCH_DAYS, PAUSED_SHARE = 9, 0.3
SHOWN_H = 2  # a change must have shown for so long before the issue, since none can be foreseen


def pause_examples(
    timeline: Timeline, targets: Integers, scaling: Scaling, rng: SeededRandom
) -> tuple[Floats, Floats]:
    """Inputs and scaled load for most of `targets`, with the weather as measured."""
    site, series, inputs, loads = timeline.site, timeline.series, [], []
    for some in np.array_split(targets, HISTORIES):
        is_on = _stretches(len(timeline), site.steps_per_day, rng)
        switches = np.append(0, is_on[1:] != is_on[:-1]).cumsum()
        issues = np.maximum(some - draw_leads(timeline, len(some), rng), 0)
        kept = switches[some] == switches[np.maximum(issues - SHOWN_H * site.steps_per_hour, 0)]
        paused = Timeline(
            replace(series, columns={**series.columns, "load_kw": series["load_kw"] * is_on}), site
        )
        inputs.append(build_inputs(paused, some[kept], issues[kept], scaling))
        loads.append(scaling.to_unit(paused.measured_kw[some[kept]]))
    return np.concatenate(inputs), np.concatenate(loads)


def _stretches(steps: int, steps_per_day: int, rng: SeededRandom) -> Integers:
    """1 while the site runs and 0 in a pause. Each stretch lasts a day or more."""
    count = steps // steps_per_day + 2
    days = 1 - (MEAN_STRETCH_DAYS - 1) * np.log1p(-rng.random(count))
    is_on = (rng.random(count) > PAUSED_SHARE).astype(np.intp)
    return is_on[np.searchsorted(days.cumsum() - days[0], np.arange(steps) / steps_per_day)]
