"""`python -m benchmarks.papers --data FOLDER`: retries the papers' findings, for docs/compare-results.md."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measured import Rows, backtest_of, command
from edge.core.series import Floats
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.methods.buenning import BuenningModel
from edge.forecasting.model import Lesson
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.site import Options
from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline
from trainer.evaluation.backtest import Backtest
from trainer.evaluation.compare.compared_methods import select
from trainer.evaluation.compare.comparison import compare
from trainer.evaluation.compare.trial import Settings, Trial
from trainer.fitting import buenning
from trainer.fitting.recipe import Recipe
from trainer.replay.metrics import all_metrics
from trainer.replay.progress import no_progress

SEEDS, FEW_SEEDS = range(100), range(3)
HEAT_SITES = ("tartu_11491", "billund_plant", "cbe_127")
# The second file is not among the listed sites; it has the first one's zone and period.
INDOOR_FILES = ("xai4heat_L4-indoor", "extra/xai4heat_L12-indoor")
DEPTHS = ("8", "8,16", "8,8,16", "8,8,16,16", "8,8,8,16,16")  # the paper's Z-N0 to Z-N4
SHORT_DAYS = (14, 60)


def _with_recipe(test: Backtest, method: str, seed: int, **parameters: str) -> Backtest:
    return replace(test, recipe=Recipe(method, seed, "measured", parameters=parameters))


def _rmse(actual: Floats, forecast: Floats) -> float:
    return all_metrics(actual, forecast)["rmse_kw"]


def _r2_by_correction(state: State, trial: Trial, known: list[tuple[Timeline, int]], seed: int) -> Floats:
    """For neither, autocorrelation, online learning and both. It drives the model alone, at midnight only."""
    site, rng, scores = trial.test.site, SeededRandom(seed), []
    for online in (False, True):
        model = BuenningModel(site, state, Options(online_learning=online))
        load_kw, learned_until = np.empty((2, *trial.times_s.shape)), known[0][1]
        for day, (timeline, issue) in enumerate(known):
            if issue > learned_until:
                model.learn(Lesson(timeline, np.arange(learned_until, issue), None, rng))
                learned_until = issue
            for corrected in (0, 1):
                model.options = Options(autocorrelation=bool(corrected), online_learning=online)
                load_kw[corrected, day] = model.predict(timeline, issue).load_kw
        scores += [all_metrics(trial.actual_kw, np.maximum(one, 0))["r2"] for one in load_kw]
    return np.array(scores)


def _short_period(trial: Trial, rng: SeededRandom) -> Timeline:
    series = trial.training
    while True:
        length_s = (SHORT_DAYS[0] + int(rng.integers(SHORT_DAYS[1] - SHORT_DAYS[0] + 1, 1)[0])) * DAY_S
        start_s = (
            series.start_s
            + int(rng.integers((series.end_s - series.start_s - length_s) // DAY_S, 1)[0]) * DAY_S
        )
        period = series.between(start_s, start_s + length_s)
        if np.isfinite(period.measured_kw + period["temperature_c"]).mean() > 0.5:
            return Timeline(period, trial.test.site)


def corrections(data: Path) -> Rows:
    """Bünning et al.: median R² (interquartile range) over 100 seeds."""
    yield ["Site", "Training", "Neither", "Autocorrelation", "Online learning", "Both"]
    name = HEAT_SITES[0]
    trial = Trial(backtest_of(data, name), Settings())
    known, whole = list(trial.known_at_issues()), Timeline(trial.training, trial.test.site)
    for training in ("all", "short"):
        scores = []
        for seed in SEEDS:
            timeline = whole if training == "all" else _short_period(trial, SeededRandom(seed))
            state = buenning.fit(timeline, Recipe("buenning", seed, "measured"), no_progress).state
            scores.append(_r2_by_correction(state, trial, known, seed))
        quartiles = np.quantile(scores, [0.25, 0.5, 0.75], axis=0).T
        yield [
            name,
            training,
            *(f"{median:.3f} ({upper - lower:.3f})" for lower, median, upper in quartiles),
        ]


def weather(data: Path) -> Rows:
    """Wang et al.: CV(RMSE) in %, by the weather in training and in the test; mean of 3 seeds."""
    settings = [("measured", "measured"), ("measured", "noisy"), ("noisy", "noisy")]
    yield ["Site", "Method", *(f"{trained}, {tested}" for trained, tested in settings)]
    for name in HEAT_SITES:
        test = backtest_of(data, name)
        for method in ("xgboost", "buenning"):
            cells = []
            for trained, tested in settings:
                tests = (
                    replace(test, recipe=Recipe(seed=n, weather=trained), test_weather=tested)
                    for n in FEW_SEEDS
                )
                percent = [compare(one, select(method)).scores[method]["cvrmse_percent"] for one in tests]
                cells.append(f"{np.mean(percent):.1f}")
            yield [name, method, *cells]


def mix(data: Path) -> Rows:
    """Geysen et al.: RMSE as a multiple of that of the best expert in hindsight."""
    rules = select("ewa,fixed_share,ml_poly")
    yield ["Site", "Best expert", "Median expert", "Worst expert", *rules]
    for name in HEAT_SITES:
        scores = compare(backtest_of(data, name), rules).scores
        experts_kw = {expert: one["rmse_kw"] for expert, one in scores["ewa"]["experts"].items()}
        best, rmse_kw = min(experts_kw, key=experts_kw.__getitem__), list(experts_kw.values())
        others_kw = [np.median(rmse_kw), max(rmse_kw), *(one["rmse_kw"] for one in scores.values())]
        yield [name, best, *(f"{kw / experts_kw[best]:.3f}" for kw in others_kw)]


def depth(data: Path) -> Rows:
    """Nichiforov et al.: NAR, issued every 3 h; mean of 3 seeds."""
    yield ["Site", "Layers", "RMSE one step ahead, kW", "RMSE over 24 h, kW", "Fit, CPU s"]
    name = "building6_electric"  # like the paper's, the electric load of a large building
    test = replace(backtest_of(data, name), every_s=3 * HOUR_S)
    for layers in DEPTHS:
        scores = []
        for seed in FEW_SEEDS:
            nar = _with_recipe(test, "narx", seed, layers=layers, exogenous="none")
            started_s = time.process_time()
            bundle = nar.train()
            fit_s = time.process_time() - started_s
            result = nar.replay(bundle)
            actual_kw, load_kw = result.actual_kw, result.load_kw
            scores.append([_rmse(actual_kw[:, 0], load_kw[:, 0]), _rmse(actual_kw, load_kw), fit_s])
        one_step_kw, day_kw, fit_s = np.mean(scores, axis=0)
        yield [name, layers, f"{one_step_kw:.2f}", f"{day_kw:.2f}", f"{fit_s:.1f}"]


def warm_start(data: Path) -> Rows:
    """Fouladfar et al.: coupled, by where each day's training starts; mean of 2 seeds."""
    yield ["File", "Start", "Load RMSE, kW", "Indoor RMSE, °C", "Replay, CPU s"]
    for name in INDOOR_FILES:
        test = backtest_of(data, name, listed_as=INDOOR_FILES[0])
        series, trial = test.series, Trial(test, Settings())
        fortnight = replace(test, series=series.between(test.start_s - 15 * DAY_S, series.end_s))
        positions = (trial.times_s - series.start_s) // series.step_s
        indoor_c = series.between(series.start_s, series.end_s + DAY_S)["indoor_temperature_c"]
        for label, one, start in (
            ("warm, first fit on all history", test, "warm"),
            ("warm, first fit on two weeks", fortnight, "warm"),
            ("Glorot", fortnight, "glorot"),
        ):
            scores = []
            for seed in FEW_SEEDS[:2]:
                coupled = _with_recipe(one, "coupled", seed, start=start)
                bundle, started_s = coupled.train(), time.process_time()
                result = coupled.replay(bundle)
                forecast_c = np.full(positions.shape, np.nan)
                for row, forecast in zip(forecast_c, result.forecasts, strict=True):
                    if forecast.indoor_temperature_c is not None:
                        row[:] = forecast.indoor_temperature_c
                errors = _rmse(result.actual_kw, result.load_kw), _rmse(indoor_c[positions], forecast_c)
                scores.append([*errors, time.process_time() - started_s])
            load_kw, error_c, replay_s = np.mean(scores, axis=0)
            yield [name, label, f"{load_kw:.1f}", f"{error_c:.2f}", f"{replay_s:.0f}"]
        yesterday = positions - test.site.steps_per_day
        naive = (
            _rmse(trial.actual_kw, series.measured_kw[yesterday]),
            _rmse(indoor_c[positions], indoor_c[yesterday]),
        )
        yield [name, "none: yesterday's values", f"{naive[0]:.1f}", f"{naive[1]:.2f}", "-"]


if __name__ == "__main__":
    command(corrections, weather, mix, depth, warm_start)()
