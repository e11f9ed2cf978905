"""A regression expert that is refitted exactly each day: ridge, with forgetting, on widened inputs."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from edge.core.series import Floats, Integers
from edge.forecasting.methods.default.input_layout import COLUMNS, INPUT_COUNTS, INPUT_NAMES, columns_of
from edge.forecasting.state import State

HALF_LIFE_DAYS = 250
PENALTY = 0.1  # against sums in which a day weighs 1
_PIECE_ROWS = 512  # bounds the memory, and the rounding in float32

_USUAL = INPUT_NAMES.index("daily_load.like_days")
_FLAGS = columns_of(*(name for name in INPUT_NAMES if name.endswith(".missing")))
# The temperatures may bend at about 4, 10, 14, 18 and 23 °C, where heating stops and cooling starts.
_TEMPERATURES = slice(COLUMNS["temperature_c"].start, COLUMNS["temperature_c"].stop - 1)
_BENDS = np.array([-0.7, 0, 0.5, 1, 1.6], np.float32)[:, None]
_BENT = (_TEMPERATURES.stop - _TEMPERATURES.start) * len(_BENDS)


def _pairs(these: tuple[str, ...], those: tuple[str, ...]) -> Integers:
    return np.array([columns_of(one, other) for one in these for other in those]).T


# These get a slope of their own for each hour of the day.
_HOURLY = _pairs(("temperature_c.now", "daily_load.like_days", "calendar.free"), INPUT_NAMES[COLUMNS["hour"]])
# These act in proportion to the usual load: a cold night adds nothing while the heating is off.
_PROPORTIONAL = _pairs(
    (
        *INPUT_NAMES[_TEMPERATURES],
        *("irradiance_w_m2.now", "irradiance_w_m2.over_4h", "irradiance_w_m2.like_days"),
        *("recent_load.mean_24h", "recent_load.mean_168h", "recent_load.change_24h"),
        *("calendar.free", "calendar.holiday", "weekday.0", "weekday.4", "weekday.5", "weekday.6"),
    ),
    ("daily_load.like_days",),
)
# These matter more in the cold.
_WITH_TEMPERATURE = _pairs(
    (
        *("irradiance_w_m2.now", "irradiance_w_m2.over_4h", "wind_m_s.now", "wind_m_s.over_4h"),
        *("humidity_pct.now", "daily_load.1d", "recent_load.mean_24h", "recent_load.mean_6h"),
    ),
    ("temperature_c.now",),
)
# A chance of being on, times a level.
_WHILE_RUNNING = _pairs(
    ("running_by_day.like_days", "running_lately.step"),
    (
        *("temperature_c.now", "temperature_c.over_16h", "temperature_c.like_days"),
        *("running_lately.mean_24h", "daily_load.like_days"),
    ),
)
_PRODUCTS = {
    INPUT_COUNTS[1]: np.hstack([_HOURLY, _PROPORTIONAL]),
    INPUT_COUNTS[2]: np.hstack([_HOURLY, _PROPORTIONAL, _WITH_TEMPERATURE, _WHILE_RUNNING]),
}


def _widen(inputs: Floats) -> Floats:
    """(terms, rows): the inputs, the hourly products, the bent temperatures, and the other products."""
    by_input, (these, those) = np.ascontiguousarray(inputs.T), _PRODUCTS[inputs.shape[1]]
    products, hourly = by_input.take(these, axis=0) * by_input.take(those, axis=0), _HOURLY.shape[1]
    bent = np.maximum(by_input[_TEMPERATURES, None] - _BENDS, 0).reshape(_BENT, -1)
    return np.concatenate([by_input, products[:hourly], bent, products[hourly:]])


@cache
def _upper(width: int) -> NDArray[np.bool_]:
    return np.triu(np.ones((width, width), bool))


class Ridge:
    """It fits the departure from the usual load, so that without evidence it forecasts just that."""

    def __init__(self, state: State) -> None:
        self.state = state

    @classmethod
    def empty(cls, input_count: int) -> "Ridge":
        width = input_count + _BENT + _PRODUCTS[input_count].shape[1]
        return cls(
            {
                "products": np.zeros(width * (width + 1) // 2, np.float32),  # the upper triangle of X'X
                "moments": np.zeros(width),  # X'y
                "coefficients": np.zeros(width, np.float32),
                "days": np.array(0.0),
                "missing_days": np.zeros(len(_FLAGS)),
            }
        )

    def predict(self, inputs: Floats) -> Floats:
        """NaN, so that it sits out, for rows that lack an input which it has mostly had."""
        usually_there = _FLAGS[self.state["missing_days"] <= 0.5 * self.state["days"]]
        fitted = inputs[:, _USUAL] + self.state["coefficients"] @ _widen(inputs)
        fitted[inputs.T[usually_there].any(axis=0)] = np.nan
        return fitted

    def learn(self, inputs: Floats, targets: Floats, days: float) -> None:
        """Forget a day's worth, and add rows that together weigh as much as `days` of data."""
        state, kept, weight = self.state, 0.5 ** (1 / HALF_LIFE_DAYS), days / len(inputs)
        upper = _upper(len(state["moments"]))
        products, moments = kept * state["products"].astype(float), kept * state["moments"]
        for first in range(0, len(inputs), _PIECE_ROWS):
            piece = slice(first, first + _PIECE_ROWS)
            terms = _widen(inputs[piece])
            products += weight * (terms @ terms.T)[upper]
            moments += weight * (terms @ (targets[piece] - inputs[piece, _USUAL]))
        state["products"], state["moments"] = products.astype(np.float32), moments
        state["days"] = np.array(kept * state["days"] + days)
        state["missing_days"] = kept * state["missing_days"] + weight * inputs[:, _FLAGS].sum(axis=0)
        del terms, products
        state["coefficients"] = _solved(state["products"], moments)


def _solved(products: Floats, moments: Floats) -> Floats:
    """Terms that have always been 0, such as those of weather that the site lacks, are left out for speed."""
    upper = _upper(len(moments))
    square, coefficients = np.empty(upper.shape, np.float32), np.zeros(len(moments), np.float32)
    square[upper] = square.T[upper] = products
    used = np.flatnonzero(square.diagonal())
    square = square.take(used, axis=0).take(used, axis=1).astype(float)
    square.flat[:: len(used) + 1] += PENALTY
    coefficients[used] = np.linalg.solve(square, moments[used])
    return coefficients
