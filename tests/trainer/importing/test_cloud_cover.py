import numpy as np
import pytest

from trainer.importing.read_options import ReadOptions
from trainer.importing.reader import read_files, read_sites

ZONE = "Europe/Copenhagen"
CLEAR_NOON_W_M2 = 740  # at midsummer


def table(path, every_h=1, **columns):
    """Two days from midsummer, with a value for each day."""
    lines = [",".join(["time", *columns])]
    for day, hour in np.ndindex(2, 24):
        if not hour % every_h:
            cells = [str(values[day]) for values in columns.values()]
            lines.append(",".join([f"2026-06-{21 + day}T{hour:02}:00:00Z", *cells]))
    path.write_text("\n".join(lines))
    return path


def read(tmp_path, options=None, every_h=1, **weather):
    paths = [table(tmp_path / "load.csv", load=(5, 6)), table(tmp_path / "sky.csv", every_h, **weather)]
    return read_files(paths, ZONE, options=options)


@pytest.mark.parametrize("every_h", [1, 3])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cloud_cover", (0, 100)),
        ("Clouds (%)", (0, 100)),
        ("cloudiness_oktas", (0, 8)),
        ("Bewölkung", (0, 100)),
    ],
)
def test_cloud_cover_dims_the_sun_and_the_notes_say_so(tmp_path, name, values, every_h):
    understood = read(tmp_path, every_h=every_h, **{name: values})
    sun_w_m2 = understood.series["irradiance_w_m2"]
    assert sun_w_m2[[0, 11, 35]] == pytest.approx([0, CLEAR_NOON_W_M2, CLEAR_NOON_W_M2 / 4], abs=10)
    assert f"irradiance from '{name}' (cloud cover" in " ".join(understood.notes)


@pytest.mark.parametrize(
    ("name", "values"), [("cloud_cover", (2, 8)), ("cloud_cover_low", (0, 100)), ("cloudiness", (300, 900))]
)
def test_what_is_not_clearly_the_total_cover_is_left_out_and_named(tmp_path, name, values):
    understood = read(tmp_path, **{name: values})
    assert not understood.series.has("irradiance_w_m2")
    assert f"not used: '{name}'" in " ".join(understood.notes)


def test_measured_irradiance_and_the_users_word_come_first(tmp_path):
    assert set(read(tmp_path, cloud_cover=(0, 100), irradiance=(7, 8)).series["irradiance_w_m2"]) == {7, 8}
    without = ReadOptions(columns={"irradiance_w_m2": "none"})
    assert not read(tmp_path, without, cloud_cover=(0, 100)).series.has("irradiance_w_m2")


def test_a_file_of_clouds_serves_every_site(tmp_path):
    paths = [
        table(tmp_path / "a.csv", north=(5, 6), south=(7, 9)),
        table(tmp_path / "b.csv", cloud_cover_pct=(0, 90)),
    ]
    sites = read_sites(paths, ZONE, options=ReadOptions(units={"load_kw": "kW"}))
    noon_w_m2 = {site.name: site.understood.series["irradiance_w_m2"][11] for site in sites}
    assert noon_w_m2 == pytest.approx(dict.fromkeys(["north", "south"], CLEAR_NOON_W_M2), abs=10)
