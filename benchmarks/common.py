"""The simulated site that every performance benchmark uses, and how results are reported."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import click
import numpy as np

from edge.core.series import Series
from edge.core.times import DAY_S, HOUR_S
from edge.forecasting.low_pass import low_pass
from edge.forecasting.site import Site
from trainer.demo.simulation import START_S, TIMEZONE, simulate

YEAR_END_S = START_S + 365 * DAY_S


@dataclass(frozen=True)
class Result:
    what: str
    measured: str

    def __str__(self) -> str:
        return f"| {self.what} | {self.measured} |"


def print_table(rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, each row as soon as it comes. The first is the header."""
    for number, row in enumerate(rows):
        click.echo(f"| {' | '.join(row)} |")
        if not number:
            click.echo("|---" * len(row) + "|")


@cache
def site_data(step_s: int, days: int = 375) -> Series:
    """With all four weather quantities, which is the costliest case."""
    series, rng = simulate(days, step_s), np.random.default_rng(0)
    drift = low_pass(rng.normal(size=(3, len(series))), 24, 0.0) * 7
    daylight = np.maximum(np.cos(2 * np.pi * (series.times_s % DAY_S / HOUR_S - 11) / 24), 0)
    others = {
        "irradiance_w_m2": daylight * np.clip(300 + 100 * drift[0], 0, None),
        "wind_m_s": np.abs(4 + 2 * drift[1]),
        "humidity_pct": np.clip(75 + 10 * drift[2], 0, 100),
    }
    return replace(series, columns={**series.columns, **{name: v.round(1) for name, v in others.items()}})


def site(step_s: int, site_id: str = "site") -> Site:
    return Site(site_id, TIMEZONE, step_s)


@cache
def bundle_file(folder: Path) -> Path:
    """`default`, trained on a year of 15-minute data."""
    from export.bundles import export_bundle
    from trainer.fitting.recipe import Recipe
    from trainer.fitting.training import train

    path = folder / "bundle.zip"
    if not path.exists():
        path.write_bytes(
            export_bundle(train(site_data(900).between(START_S, YEAR_END_S), site(900), Recipe()))
        )
    return path
