import numpy as np
import pytest

from edge.core.sun import Place, place_of, sun_height
from edge.core.times import parse_time


@pytest.mark.parametrize(
    ("timezone", "place"),
    [
        ("Europe/Copenhagen", (55.67, 12.58)),
        ("America/Denver", (39.74, -104.98)),
        ("Australia/Sydney", (-33.87, 151.22)),
        ("Europe/Kiev", (50.43, 30.52)),
        ("UTC", (50, 0)),
        ("Etc/GMT-2", (50, 30)),
    ],
)
def test_a_time_zone_gives_a_rough_place(timezone, place):
    assert place_of(timezone) == pytest.approx(place, abs=0.03)


@pytest.mark.parametrize(
    ("place", "time", "degrees"),
    [
        (Place(55.68, 12.57), "2026-06-21T11:10:00Z", 57.8),
        (Place(55.68, 12.57), "2026-12-21T11:10:00Z", 10.9),
        (Place(55.68, 12.57), "2026-12-21T23:00:00Z", 0),
        (Place(-33.87, 151.22), "2026-12-21T01:55:00Z", 79.6),
        (Place(0, -90), "2026-06-15T15:00:00Z", 40.5),
    ],
)
def test_the_sun_stands_as_high_as_geometry_says(place, time, degrees):
    height = sun_height(np.array([parse_time(time)]), place)[0]
    assert np.degrees(np.arcsin(height)) == pytest.approx(degrees, abs=0.5)
