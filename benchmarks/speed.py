"""Forecasting, daily learning and fitting, against OpenSTEF and `keras.fit` on the same data."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.common import YEAR_END_S, Result, bundle_file, site, site_data
from edge.core.quantities import WEATHER_QUANTITIES
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.methods.buenning import BATCH_ROWS, EPOCHS, WIDTHS, build_inputs, to_unit
from edge.forecasting.timeline import Timeline
from edge.protocol.forecast_payload import PublishedForecast
from edge.site.site_model import SiteModel
from edge.store.home import Home
from edge.store.steps import Layer, open_site, write_layer
from trainer.demo.rig import GatewayHome
from trainer.demo.simulation import START_S
from trainer.fitting.recipe import Recipe
from trainer.replay.progress import no_progress


def seconds(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def openstef(python: Path, folder: Path, step_s: int) -> dict[str, float]:
    """It may use every core; Heatcast uses one."""
    data = folder / "peer.csv"
    data.write_text("\n".join(site_data(step_s).between(START_S, YEAR_END_S + DAY_S).clean_csv_lines()))
    command = [python, "-Wignore", Path(__file__).with_name("peer_openstef.py"), data, str(step_s // 60)]
    environment = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout)


def gateway_seconds(folder: Path, name: str = "speed") -> tuple[float, float]:
    """Medians over a week: a forecast from the store's new rows to its payload, and a day's learning."""
    gateway, series = GatewayHome(folder / name, site(900), port=1), site_data(900)
    gateway.call("install", str(bundle_file(folder)))
    home, week = Home(gateway.home), series.between(YEAR_END_S, YEAR_END_S + 9 * DAY_S)
    forecasts_s, learning_s = [], []
    with home.store(write=True) as db:
        store = open_site(db, "site", 900)
        write_layer(store, Layer.METERED, week)
        write_layer(
            store, Layer.EXPECTED, replace(week, columns={name: week[name] for name in WEATHER_QUANTITIES})
        )
        model = SiteModel(store, replace(home.settings().sites[0], backend="numpy"))

        def publish(issued_s: int) -> bytes:
            return PublishedForecast.of(model.forecast(issued_s), "site", model.name).payload.encode()

        for issued_s in range(YEAR_END_S, YEAR_END_S + 7 * DAY_S + 1, 900):
            days = model.forecaster.days_learned
            taken_s = seconds(partial(publish, issued_s))
            (learning_s if model.forecaster.days_learned > days else forecasts_s).append(taken_s)
    return median(forecasts_s), median(learning_s)


def buenning_seconds() -> tuple[float, float]:
    """Ours, compiling included, and Keras: the paper's 287 days at 15 minutes, ten epochs in batches of 32."""
    from trainer.fitting import buenning
    from trainer.fitting.tensorflow_setup import tf

    timeline = Timeline(site_data(900).between(START_S, START_S + 288 * DAY_S), site(900))
    ours_s = seconds(lambda: buenning.fit(timeline, Recipe("buenning", weather="measured"), no_progress))
    rows, series = np.arange(96, len(timeline)), timeline.series
    limits = {
        name: np.array([series[name].min(), series[name].max()]) for name in ("load_kw", "temperature_c")
    }
    inputs, targets = (
        build_inputs(timeline, rows, rows, limits),
        to_unit(series["load_kw"][rows], limits["load_kw"]),
    )
    hidden = [tf.keras.layers.Dense(width, "relu") for width in WIDTHS[1:-1]]
    model = tf.keras.Sequential([tf.keras.Input(WIDTHS[:1]), *hidden, tf.keras.layers.Dense(1)])
    model.compile("adam", "mse")
    return ours_s, seconds(lambda: model.fit(inputs, targets, BATCH_ROWS, EPOCHS, verbose=0))


def run(folder: Path, peer_python: Path) -> Iterator[Result]:
    from trainer.fitting.training import train

    ours_s, keras_s = buenning_seconds()  # first, while nothing is compiled
    yield Result(
        "Fitting `buenning`, compiling included",
        f"{ours_s:.2f} s; `keras.fit` {keras_s:.1f} s: {keras_s / ours_s:.0f} times faster",
    )
    forecast_s, learning_s = min(gateway_seconds(folder, f"speed{number}") for number in range(3))
    peers = {step_s: openstef(peer_python, folder, step_s) for step_s in (HOUR_S, 900)}
    predict_s, hourly_s = peers[900]["predict_s"], peers[HOUR_S]["predict_s"]
    yield Result(
        "One 96-step forecast, from the store to its payload",
        f"{1e3 * forecast_s:.2f} ms; OpenSTEF {1e3 * predict_s:.0f} ms: {predict_s / forecast_s:.0f} times faster",
    )
    yield Result(
        "The same, against OpenSTEF's 24 hourly steps",
        f"OpenSTEF {1e3 * hourly_s:.0f} ms: {hourly_s / forecast_s:.0f} times faster",
    )
    yield Result("Daily learning, with its forecast", f"{1e3 * learning_s:.0f} ms")
    for step_s, peer in peers.items():
        year, peer_s = site_data(step_s).between(START_S, YEAR_END_S), peer["fit_s"]
        fit_s = min(seconds(partial(train, year, site(step_s), Recipe())) for _ in range(3))
        what = f"Fitting `default` on a year of {step_s // 60}-minute data, warm"
        yield Result(what, f"{fit_s:.2f} s; OpenSTEF {peer_s:.2f} s")
