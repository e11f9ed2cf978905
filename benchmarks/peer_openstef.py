"""OpenSTEF's xgboost preset, in OpenSTEF's own environment. As a script, it prints its times in seconds as JSON.

python peer_openstef.py CLEAN.csv STEP_MINUTES
"""

import json
import logging
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from statistics import median

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.exceptions import FlatlinerDetectedError, InsufficientlyCompleteError
from openstef_core.types import LeadTime
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

THEIR_NAMES = {"irradiance": "radiation", "wind": "windspeed", "humidity": "relative_humidity"}
REFUSALS = (FlatlinerDetectedError, InsufficientlyCompleteError)
TRAINING = timedelta(days=365)


def _config(step: timedelta) -> ForecastingWorkflowConfig:
    horizons = [LeadTime.from_string("PT24H")]
    return ForecastingWorkflowConfig(
        model_id="bench", model="xgboost", sample_interval=step, horizons=horizons, mlflow_storage=None
    )


def _dataset(table: pd.DataFrame, step: timedelta) -> TimeSeriesDataset:
    return TimeSeriesDataset(table.rename(columns=THEIR_NAMES).rename_axis("timestamp"), step)


def fit(past: pd.DataFrame) -> Callable[[pd.DataFrame, pd.Timestamp], pd.Series | None] | None:
    """On the last year. It and the forecaster that it returns give None where OpenSTEF refuses the load."""
    step = (past.index[1] - past.index[0]).to_pytimedelta()
    config = _config(step)
    workflow = create_forecasting_workflow(config)
    try:
        workflow.fit(_dataset(past[past.index[-1] + step - TRAINING :], step))
    except REFUSALS:
        return None

    def forecast(known: pd.DataFrame, issued: pd.Timestamp) -> pd.Series | None:
        recent = _dataset(known[issued - config.predict_history :], step)
        try:
            return workflow.predict(recent, forecast_start=issued.to_pydatetime()).median_series
        except REFUSALS:
            return None

    return forecast


def main(path: str, step: timedelta) -> None:
    table = pd.read_csv(path, index_col="time", parse_dates=True)
    issued = table.index[-1] + step - timedelta(days=1)
    table.loc[issued:, "load"] = float("nan")
    config = _config(step)
    fit_s, predict_s = [], []
    recent = _dataset(table[table.index >= issued - config.predict_history], step)
    for _ in range(3):
        workflow, start_s = create_forecasting_workflow(config), time.perf_counter()
        workflow.fit(_dataset(table[table.index < issued], step))
        fit_s.append(time.perf_counter() - start_s)
        taken_s = []
        for _ in range(15):
            start_s = time.perf_counter()
            forecast = workflow.predict(recent, forecast_start=issued.to_pydatetime())
            taken_s.append(time.perf_counter() - start_s)
        predict_s.append(median(taken_s))
    print(json.dumps({"fit_s": min(fit_s), "predict_s": min(predict_s), "steps": len(forecast.data)}))


if __name__ == "__main__":
    logging.disable()
    main(sys.argv[1], timedelta(minutes=int(sys.argv[2])))
