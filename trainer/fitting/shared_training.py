"""From many sites' histories to one bundle that belongs to none of them.

Each kind of site gets a default model, fitted on rows from all its sites, each divided by its own size.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

import numpy as np

from edge.core.quantities import WEATHER_QUANTITIES
from edge.core.series import Floats, Series
from edge.core.times import DAY_S, format_time
from edge.forecasting.forecaster import initial_state
from edge.forecasting.methods import SHARED
from edge.forecasting.methods.default.default_model import trained_state
from edge.forecasting.methods.default.examples import build_examples, draw_leads, draw_targets, hide_inputs
from edge.forecasting.methods.default.ridge import Ridge
from edge.forecasting.methods.default.scaling import Scaling
from edge.forecasting.methods.shared.load_pattern import LoadTable
from edge.forecasting.methods.shared.shared_model import shared_state, sized
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.site import Site
from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline
from edge.protocol.bundle import ANY_SITE, Bundle
from firmware_config.errors import HeatcastError
from trainer.fitting.default import HALF_LIFE_DAYS, OLDEST_WEIGHT, fitted_network
from trainer.fitting.recipe import Recipe
from trainer.fitting.site_kinds import LEAST_SITES, find_kinds
from trainer.fitting.site_sample import LEAST_DAYS
from trainer.fitting.training import serial_for
from trainer.replay.known_weather import training_errors
from trainer.replay.progress import Progress, no_progress

ROWS, STEPS = 40960, 1300
# Stretches that are shown as if they were a site's first days, and the rows from each.
YOUNG_STRETCHES, YOUNG_DAYS, YOUNG_ROWS = 160, 8, 64
SIZE_ERROR = 0.15  # of the logarithm: a young site's size is only roughly known
RIDGE_DAYS = 40  # what the other sites weigh in the regression, in days of the site's own


def train_shared(
    sites: Sequence[tuple[Site, Series]], recipe: Recipe, progress: Progress = no_progress
) -> Bundle:
    """The series are `shareable`. All sites have one step and horizon."""
    if len(sites) < LEAST_SITES:
        raise HeatcastError(
            f"A shared model needs at least {LEAST_SITES} sites with {LEAST_DAYS} days of load each, and there "
            f"is {len(sites)}. Give more sites, or leave out --shared."
        )
    timelines, site_groups = [], list[str]()
    for site, series in sites:
        scaling = Scaling.fit(timeline := Timeline(series, site))
        timelines.append(scaling.without_spikes(timeline))
        site_groups += scaling.groups
    groups = tuple(name for name in WEATHER_QUANTITIES if 2 * site_groups.count(name) >= len(sites))
    unit = sized(Scaling(0.0, 1.0, -1e12, 1e12, 0.0, 1.0, groups), 1.0)
    tables = [LoadTable.of(timeline) for timeline in timelines]
    patterns, kinds = find_kinds(tables)

    def share(kind: int) -> Progress:
        return lambda fraction: progress((kind + fraction) / len(patterns))

    rng, states = SeededRandom(recipe.seed), []
    for kind, pattern in enumerate(patterns):
        alike = [(timelines[n], tables[n].size_kw(pattern)) for n in np.flatnonzero(kinds == kind)]
        rows = _examples(alike, unit, recipe, rng)
        states.append(_fit_kind(rows, unit, recipe, rng, share(kind)))

    site, end_s = _any_site([site for site, _ in sites]), max(series.end_s for _, series in sites)
    validation = {
        "trained_from": format_time(min(series.start_s for _, series in sites)),
        "trained_until": format_time(end_s),
        "weather": recipe.weather,
        "sites_by_kind": np.bincount(kinds).tolist(),
    }
    no_history = Series(end_s, site.step_s, {"load_kw": np.empty(0, np.float32)})
    state = initial_state(shared_state(patterns, states), 0, recipe.seed, cold=True)
    return Bundle(site, SHARED, serial_for(end_s), state, no_history, validation=validation)


def _any_site(sites: Sequence[Site]) -> Site:
    """In the commonest time zone, with the days off that all the sites there have."""
    timezone = mode(site.timezone for site in sites)
    holidays = frozenset.intersection(*(site.holidays for site in sites if site.timezone == timezone))
    return replace(sites[0], id=ANY_SITE, timezone=timezone, holidays=holidays)


def _examples(
    alike: Sequence[tuple[Timeline, float]], unit: Scaling, recipe: Recipe, rng: SeededRandom
) -> Floats:
    """At least `ROWS` rows of inputs and scaled load, from these sites and their sizes in kW."""

    def rows_of(timeline: Timeline, size_kw: float, count: int) -> Floats:
        scaling = sized(unit, size_kw * float(np.exp(SIZE_ERROR * rng.standard_normal(1)[0])))
        targets = draw_targets(timeline, count, HALF_LIFE_DAYS, OLDEST_WEIGHT, rng)
        leads = draw_leads(timeline, count, rng)
        errors = training_errors(timeline, targets, leads, recipe.weather, recipe.archive, rng)
        return np.column_stack(build_examples(timeline, targets, leads, scaling, errors, rng))

    pieces = []
    for number in range(YOUNG_STRETCHES):
        timeline, size_kw = alike[number % len(alike)]
        start_s = timeline.time_s(int(draw_targets(timeline, 1, HALF_LIFE_DAYS, OLDEST_WEIGHT, rng)[0]))
        young = Timeline(timeline.series.between(start_s, start_s + YOUNG_DAYS * DAY_S), timeline.site)
        pieces.append(rows_of(young, size_kw, YOUNG_ROWS))
    count = (ROWS - YOUNG_STRETCHES * YOUNG_ROWS) // len(alike) + 1
    pieces += [rows_of(timeline, size_kw, count) for timeline, size_kw in alike]
    return np.ascontiguousarray(np.concatenate(pieces))


def _fit_kind(rows: Floats, unit: Scaling, recipe: Recipe, rng: SeededRandom, progress: Progress) -> State:
    """With no rows to replay, since those would be pieces of the sites' histories."""
    inputs, loads = rows[:, :-1], rows[:, -1]
    regression = Ridge.empty(inputs.shape[1])
    regression.learn(inputs, loads, RIDGE_DAYS)
    hide_inputs(inputs, unit, rng)
    network = fitted_network(rows, STEPS, rng, progress)
    typical_error = float(np.sqrt(np.mean((network.run(inputs[::8]).mean(axis=1) - loads[::8]) ** 2)))
    noise = float(recipe.weather != "measured")
    return trained_state(network, unit, regression, rows[:0].copy(), noise, typical_error)
