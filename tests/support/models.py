"""A simulated site and bundles trained on it, made once per state of the source and shared between workers."""

import fcntl
import hashlib
import os
from functools import cache
from pathlib import Path

import pytest

from edge.core.times import DAY_S
from edge.forecasting.site import Site
from edge.protocol.bundle import FORMAT_VERSION
from trainer.demo.simulation import START_S, TIMEZONE, simulate

ROOT = Path(__file__).parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
TRAINING_DAYS, DAYS = 60, 90
TEST_FROM = "2025-11-30"
TEST_FROM_S = START_S + TRAINING_DAYS * DAY_S + 3600  # local midnight, after the autumn clock change


def shared_file(name):
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"the measured data ({name}) is not beside the repository")
    return SHARED_DATA / name


@cache
def simulated_series(step_s=3600, indoor=False):
    return simulate(DAYS, step_s, change_day=75, indoor=indoor)


def write_csv(series, path):
    path.write_text("\n".join(series.clean_csv_lines()) + "\n")
    return path


@cache
def _folder():
    """HEATCAST_TEST_BUNDLES lets a machine without TensorFlow use bundles that another has trained."""
    if given := os.environ.get("HEATCAST_TEST_BUNDLES"):
        return Path(given)
    sources = [ROOT / "trainer" / "demo" / "simulation.py", ROOT / "edge" / "core" / "sun.py"]
    for package in ("edge/forecasting", "export", "trainer/fitting", "trainer/replay"):
        sources += sorted((ROOT / package).rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    return ROOT / ".pytest_cache" / "bundles" / digest


def bundle_path(method="default", step_s=3600, site="site", seed=0, version=FORMAT_VERSION):
    """Trained on `simulated_series(step_s)` before TEST_FROM with measured weather, as a backtest's is."""
    path = _folder() / f"{method}-{step_s}-{site}-{seed}-{version}.zip"
    if not path.exists():
        pytest.importorskip("pandas", reason="training a bundle needs the trainer extra")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                from export.bundles import export_bundle
                from trainer.fitting.recipe import Recipe
                from trainer.fitting.training import train

                series = simulated_series(step_s, indoor=method == "coupled").between(START_S, TEST_FROM_S)
                bundle = train(
                    series,
                    Site(site, TIMEZONE, step_s),
                    Recipe(method, seed, "measured", bundle_version=version),
                )
                path.with_suffix(".part").write_bytes(export_bundle(bundle))
                path.with_suffix(".part").rename(path)
    return path
