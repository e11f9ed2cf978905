"""Draws examples to learn from: random targets, each seen from a random lead."""

import numpy as np

from edge.core.series import Floats, Integers
from edge.forecasting.methods.default.input_layout import blank
from edge.forecasting.methods.default.inputs import build_inputs
from edge.forecasting.methods.default.scaling import Scaling
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.timeline import Timeline
from edge.forecasting.weather_errors import WeatherErrors

# The share of rows in which a group is hidden, so that the model copes when it really goes missing.
HIDDEN_SHARE = {
    "temperature_c": 0.02,
    "irradiance_w_m2": 0.12,
    "wind_m_s": 0.12,
    "humidity_pct": 0.12,
    "control_plan": 0.3,
    "control": 0.1,
}
NO_LOAD_SHARE = 0.015
OUTAGE_SHARE = 0.02
LONGEST_OUTAGE_DAYS = 10


def draw_targets(
    timeline: Timeline,
    count: int,
    half_life_days: float,
    floor: float,
    rng: SeededRandom,
    first: int = 0,
) -> Integers:
    """Positions of measured load from `first` on, recent ones more often."""
    measured = first + np.flatnonzero(np.isfinite(timeline.measured_kw[first:]))
    age_days = (measured[-1] - measured) / timeline.site.steps_per_day
    cumulative = np.cumsum(0.5 ** (age_days / half_life_days) + floor)
    # Evenly spaced draws cover the data with less noise than independent ones.
    draws = (np.arange(count) + rng.random(1)) / count * cumulative[-1]
    return rng.permutation(measured[np.minimum(np.searchsorted(cumulative, draws), len(measured) - 1)])


def draw_leads(timeline: Timeline, count: int, rng: SeededRandom) -> Integers:
    return rng.integers(timeline.site.model_steps, size=count)


def build_examples(
    timeline: Timeline,
    targets: Integers,
    leads: Integers,
    scaling: Scaling,
    errors: WeatherErrors | None,
    rng: SeededRandom,
) -> tuple[Floats, Floats]:
    """Inputs and scaled load. A few rows are made to follow an outage of the meter."""
    outages = rng.integers(LONGEST_OUTAGE_DAYS * timeline.site.steps_per_day, size=len(targets))
    issues = np.maximum(targets - leads - outages * (rng.random(len(targets)) < OUTAGE_SHARE), 0)
    inputs = build_inputs(timeline, targets, issues, scaling, errors)
    return inputs, scaling.to_unit(timeline.measured_kw[targets]).astype(np.float32)


def hide_inputs(inputs: Floats, scaling: Scaling, rng: SeededRandom) -> None:
    together = rng.random(len(inputs))  # a weather service's quantities tend to fail at once
    for group in scaling.groups:
        chance = np.where(rng.random(len(inputs)) < 0.5, together, rng.random(len(inputs)))
        blank(inputs, group, np.flatnonzero(chance < HIDDEN_SHARE[group]))
    no_load = np.flatnonzero(rng.random(len(inputs)) < NO_LOAD_SHARE)
    blank(inputs, "daily_load", no_load)
    blank(inputs, "recent_load", no_load)
