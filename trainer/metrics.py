"""Every error measure, defined once. Arguments are equally long arrays with no gaps.

An error is forecast minus actual. A measure that the data leaves undefined is NaN.
"""

from collections.abc import Callable

import numpy as np

from edge.series import Floats

MAPE_FLOOR = 0.01  # of the mean absolute load
WINDOWS_H = (1, 3, 6, 12, 24)


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else np.nan


def mse(actual: Floats, forecast: Floats) -> float:
    return _ratio(np.sum((forecast - actual) ** 2), len(actual))


def rmse(actual: Floats, forecast: Floats) -> float:
    return mse(actual, forecast) ** 0.5


def mae(actual: Floats, forecast: Floats) -> float:
    return _ratio(np.sum(np.abs(forecast - actual)), len(actual))


def mbe(actual: Floats, forecast: Floats) -> float:
    """The bias: positive when the forecast is too high."""
    return _ratio(np.sum(forecast - actual), len(actual))


def nmse(actual: Floats, forecast: Floats) -> float:
    """The mean squared error over the load's variance."""
    return _ratio(mse(actual, forecast), float(np.var(actual)) if len(actual) else 0)


def r2(actual: Floats, forecast: Floats) -> float:
    return 1 - nmse(actual, forecast)


def correlation(actual: Floats, forecast: Floats) -> float:
    if not len(actual):
        return np.nan
    covariance = np.mean((actual - actual.mean()) * (forecast - forecast.mean()))
    return _ratio(float(covariance), float(actual.std() * forecast.std()))


def _percent_of_mean(value_kw: float, actual: Floats) -> float:
    return 100 * _ratio(value_kw * len(actual), abs(np.sum(actual)))


def cvrmse_percent(actual: Floats, forecast: Floats) -> float:
    return _percent_of_mean(rmse(actual, forecast), actual)


def nmbe_percent(actual: Floats, forecast: Floats) -> float:
    return _percent_of_mean(mbe(actual, forecast), actual)


def mape_percent(actual: Floats, forecast: Floats) -> float:
    """Leaves out loads at or near zero, where a percentage means nothing."""
    sizes = np.abs(actual)
    counted = sizes * len(sizes) > MAPE_FLOOR * sizes.sum()
    return 100 * _ratio(np.sum(np.abs(forecast - actual)[counted] / sizes[counted]), int(counted.sum()))


METRICS: dict[str, Callable[[Floats, Floats], float]] = {
    "r2": r2,
    "rmse_kw": rmse,
    "mae_kw": mae,
    "cvrmse_percent": cvrmse_percent,
    "bias_kw": mbe,
    "nmbe_percent": nmbe_percent,
    "mape_percent": mape_percent,
    "mse_kw2": mse,
    "nmse": nmse,
    "r": correlation,
}


def all_metrics(actual: Floats, forecast: Floats) -> dict[str, float]:
    """Over the points where both are known; the arrays may have any shape, and gaps."""
    known = np.isfinite(actual) & np.isfinite(forecast)
    return {name: metric(actual[known], forecast[known]) for name, metric in METRICS.items()}


def window_metrics(actual: Floats, forecast: Floats, steps_per_hour: int) -> dict[str, dict[str, float]]:
    """Errors of the mean load over consecutive windows of each forecast; arrays are (forecasts, steps).

    A window with a gap is left out.
    """
    results = {}
    for hours in WINDOWS_H:
        width = hours * steps_per_hour
        if count := actual.shape[1] // width:
            means = [
                values[:, : count * width].reshape(-1, width).mean(axis=1) for values in (actual, forecast)
            ]
            results[f"{hours}h"] = all_metrics(*means)
    return results


def coverage_percent(actual: Floats, lower: Floats, upper: Floats) -> float:
    return 100 * _ratio(np.sum((lower <= actual) & (actual <= upper)), int(np.isfinite(actual).sum()))
