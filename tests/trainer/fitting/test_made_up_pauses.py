import numpy as np
import pytest

from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.site import Options
from edge.forecasting.timeline import Timeline
from tests.support.driving import changed, trained
from tests.support.models import TEST_FROM_S, simulated_series


def test_a_network_that_never_saw_a_pause_follows_the_start_after_one():
    bundle, series = trained("default"), simulated_series()
    start_s = TEST_FROM_S + 9 * DAY_S
    issued_s = start_s + 6 * HOUR_S
    paused = changed(series, TEST_FROM_S, start_s, load_kw=0.0).between(series.start_s, issued_s + DAY_S)
    actual_kw = paused["load_kw"][-24:]
    paused = changed(paused, issued_s, paused.end_s, load_kw=np.nan)
    model = bundle.forecaster(Options(autocorrelation=False, mixing="off")).model
    load_kw = model.predict(Timeline(paused, bundle.site), len(paused) - 24).load_kw
    assert load_kw.mean() == pytest.approx(actual_kw.mean(), rel=0.1)
