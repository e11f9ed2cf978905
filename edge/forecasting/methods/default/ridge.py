"""A linear expert that follows the last weeks: ridge regression with forgetting and slopes per hour."""

import numpy as np

from edge.forecasting.methods.default.inputs import COLUMNS, INPUT_NAMES
from edge.forecasting.state import State
from edge.series import Floats

HALF_LIFE_DAYS = 45
PENALTY = 0.02  # against sums in which a day weighs 1
HOURLY_PENALTY = 0.05
_HOURLY = [
    INPUT_NAMES.index(name) for name in ("temperature_c.now", "daily_load.mean_like_days", "calendar.free")
]
_WIDTH = len(INPUT_NAMES) + 24 * len(_HOURLY)
# Without evidence it forecasts the usual load for that time of day.
_PRIOR = np.zeros(_WIDTH)
_PRIOR[INPUT_NAMES.index("daily_load.mean_like_days")] = 1
_PENALTIES = np.where(np.arange(_WIDTH) < len(INPUT_NAMES), PENALTY, HOURLY_PENALTY)
_FLAGS = [n for n, name in enumerate(INPUT_NAMES) if name.endswith(".missing")]
_UPPER = np.triu(np.ones((_WIDTH, _WIDTH), bool))


def _expand(inputs: Floats) -> Floats:
    hourly = inputs[:, _HOURLY, None] * inputs[:, None, COLUMNS["hour"]]
    return np.hstack([inputs, hourly.reshape(len(inputs), -1)])


class Ridge:
    def __init__(self, state: State | None = None) -> None:
        self.state = state or {
            "products": np.zeros(_UPPER.sum(), np.float32),  # the upper triangle of X'X
            "moments": np.zeros(_WIDTH),  # X'(y - prior)
            "coefficients": _PRIOR.copy(),
            "days": np.array(0.0),
            "missing_days": np.zeros(len(_FLAGS)),
        }

    def predict(self, inputs: Floats) -> Floats:
        """NaN, so that it sits out, for rows that lack an input which it has mostly had."""
        usually_there = self.state["missing_days"] <= 0.5 * self.state["days"]
        lacking = inputs[:, _FLAGS] @ usually_there > 0
        return np.where(lacking, np.nan, _expand(inputs) @ self.state["coefficients"])

    def learn(self, inputs: Floats, targets: Floats, days: float, elapsed_days: float = 1.0) -> None:
        """Add rows that together weigh as much as `days` of data."""
        state, kept = self.state, 0.5 ** (elapsed_days / HALF_LIFE_DAYS)
        rows, weight = _expand(inputs).astype(float), days / len(inputs)
        state["products"] = (kept * state["products"] + weight * (rows.T @ rows)[_UPPER]).astype(np.float32)
        state["moments"] = kept * state["moments"] + weight * rows.T @ (targets - rows @ _PRIOR)
        state["days"] = np.array(kept * state["days"] + days)
        state["missing_days"] = kept * state["missing_days"] + weight * rows[:, _FLAGS].sum(axis=0)
        products = np.zeros((_WIDTH, _WIDTH))
        products[_UPPER] = products.T[_UPPER] = state["products"]
        state["coefficients"] = _PRIOR + np.linalg.solve(products + np.diag(_PENALTIES), state["moments"])
