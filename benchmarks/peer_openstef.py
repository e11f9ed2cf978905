"""Times OpenSTEF's xgboost preset. It runs in OpenSTEF's own environment, and prints seconds as JSON.

python peer_openstef.py CLEAN.csv STEP_MINUTES
"""

import json
import logging
import sys
import time
from datetime import timedelta
from statistics import median

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.types import LeadTime
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

THEIR_NAMES = {"irradiance": "radiation", "wind": "windspeed", "humidity": "relative_humidity"}


def main(path: str, step: timedelta) -> None:
    table = pd.read_csv(path, index_col="time", parse_dates=True).rename(columns=THEIR_NAMES)
    table = table.rename_axis("timestamp")
    issued = table.index[-1] + step - timedelta(days=1)
    table.loc[issued:, "load"] = float("nan")
    config = ForecastingWorkflowConfig(
        model_id="bench",
        model="xgboost",
        sample_interval=step,
        horizons=[LeadTime.from_string("PT24H")],
        mlflow_storage=None,
    )
    fit_s, predict_s = [], []
    for _ in range(3):
        workflow, start_s = create_forecasting_workflow(config), time.perf_counter()
        workflow.fit(TimeSeriesDataset(table[table.index < issued], step))
        fit_s.append(time.perf_counter() - start_s)
    recent = TimeSeriesDataset(table[table.index >= issued - config.predict_history], step)
    for _ in range(30):
        start_s = time.perf_counter()
        forecast = workflow.predict(recent, forecast_start=issued.to_pydatetime())
        predict_s.append(time.perf_counter() - start_s)
    print(json.dumps({"fit_s": min(fit_s), "predict_s": median(predict_s), "steps": len(forecast.data)}))


if __name__ == "__main__":
    logging.disable()
    main(sys.argv[1], timedelta(minutes=int(sys.argv[2])))
