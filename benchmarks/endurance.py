"""A simulated year of one register reading a minute; then ten times the history.

It drives the gateway's own live and store, without the broker. In the weeks that are measured each reading is
committed by itself, as on a gateway. To save time, the others commit an hour's readings together.
"""

import json
import re
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.common import YEAR_END_S, Result, bundle_file, site, site_data
from edge.core.quantities import WEATHER_QUANTITIES
from edge.core.times import DAY_S, format_time
from edge.site.message_clock import take_by_message_clock
from edge.site.site_transactions import LiveSites
from edge.store.database import connect
from edge.store.home import Home
from edge.store.steps import Layer, write_layer
from trainer.demo.rig import GatewayHome

RETENTION_DAYS = 90
SAMPLED_DAYS = 7


@dataclass(frozen=True)
class Week:
    memory_mb: float
    store_mb: float
    step_ms: float  # a step's last reading: metering, forecast and commit
    step_over_yardstick: float
    written_mb_per_day: float


def _own(file: str, key: str) -> int:
    return int(re.findall(rf"{key}:\s+(\d+)", Path(f"/proc/self/{file}").read_text())[0])


def _yardstick_s() -> float:
    """Fixed work, timed beside each step: a shared machine's own speed drifts twofold within minutes."""
    start_s, values = time.perf_counter(), np.arange(200.0)
    for _ in range(30):
        values = np.sort(json.loads(json.dumps(values.tolist())))
    return time.perf_counter() - start_s


class Run:
    def __init__(self, home: Home) -> None:
        self.home, self.db = home, connect(home.store_path)
        self.series, self.day, self.register_kwh = site_data(900, 365 + 400), 0, 52000.0
        self.live_sites = LiveSites(self.db, home, home.settings())

    def _take(self, messages: list[tuple[str, object]]) -> float:
        start_s = time.perf_counter()
        with self.live_sites.transaction() as live_sites:
            live = live_sites["site"]
            for topic, payload in messages:
                take_by_message_clock(live, topic, json.dumps(payload).encode(), False, time.time())
            live.flush(live.intake.clock_s)
            live.outbox.clear()
        return time.perf_counter() - start_s

    def _one_day(self, commit_minutes: int) -> list[tuple[float, float]]:
        """The seconds of each step, and of the yardstick."""
        start_s, steps_s, held = YEAR_END_S + self.day * DAY_S, [], []
        ahead = self.series.between(start_s, start_s + 3 * DAY_S)
        for minute in range(1440):
            if minute % 60 == 0:
                # Revised every hour, as a real forecast is.
                points = [
                    {"time": format_time(start_s + 900 * step)}
                    | {name: round(ahead[name][step] + minute / 1e4, 3) for name in WEATHER_QUANTITIES}
                    for step in range(minute // 15, minute // 15 + 4 * 36, 4)
                ]
                self._take([("heatcast/site/weather", {"points": points})])
            self.register_kwh += ahead["load_kw"][minute // 15] / 60
            held.append(("meter", {"time": start_s + 60 * (minute + 1), "kwh": round(self.register_kwh, 1)}))
            if len(held) == commit_minutes:
                taken_s, held = self._take(held), []
                if minute % 15 == 14:
                    steps_s.append((taken_s, _yardstick_s()))
        self.day += 1
        return steps_s

    def until(self, day: int) -> Week:
        """Runs to `day`, and measures its last week."""
        self.db.execute("PRAGMA synchronous = OFF")  # the disk's speed is not what is measured
        while self.day < day - SAMPLED_DAYS:
            self._one_day(commit_minutes=60)
        written = _own("io", "wchar")
        step_s, yardstick_s = np.vstack([self._one_day(commit_minutes=1) for _ in range(SAMPLED_DAYS)]).T
        written_mb = (_own("io", "wchar") - written) / 1e6 / SAMPLED_DAYS
        return Week(
            _own("status", "VmRSS") / 1e3,
            self.home.store_path.stat().st_size / 1e6,
            1e3 * median(step_s),
            median(step_s / yardstick_s),
            written_mb,
        )

    def add_history(self, years: int) -> None:
        settings = self.home.settings()
        self.live_sites = LiveSites(
            self.db, self.home, replace(settings, storage=replace(settings.storage, history_days=7400))
        )
        year = self.series.between(YEAR_END_S - 365 * DAY_S, YEAR_END_S)
        with self.live_sites.transaction() as live_sites:
            for back in range(years):
                write_layer(
                    live_sites["site"].store,
                    Layer.METERED,
                    replace(year, start_s=year.start_s - back * 365 * DAY_S),
                )


def run(folder: Path) -> Iterator[Result]:
    gateway = GatewayHome(folder / "endurance", site(900), port=1)
    meter = ["--meter-topic", "meter", "--meter-field", "kwh", "--meter-unit", "kWh", "--time-field", "time"]
    gateway.call(
        "init",
        "--force",
        "--site",
        "site",
        "--timezone",
        gateway.site.timezone,
        "--broker",
        "127.0.0.1:1",
        *meter,
    )
    gateway.call("config", "set", "storage.history_days", str(RETENTION_DAYS))
    gateway.call("install", str(bundle_file(folder)))
    years = Run(Home(gateway.home))
    with closing(years.db):
        early, late = years.until(RETENTION_DAYS + 30), years.until(365)
        years.add_history(10)
        long = years.until(365 + 2 * SAMPLED_DAYS)
    grown_mb = [week.memory_mb - early.memory_mb for week in (late, long)]
    stages = f"day {RETENTION_DAYS + 30}, day 365, with ten years of history"
    yield Result(f"Memory's growth: {stages}", "0, {:+.1f}, {:+.1f} MB".format(*grown_mb))
    growth = [week.step_over_yardstick / early.step_over_yardstick for week in (late, long)]
    yield Result(
        "A step's metering, forecast and commit, at the same stages",
        "{:.1f} ms, then {:.2f} and {:.2f} times that".format(early.step_ms, *growth),
    )
    yield Result(
        f"Store keeping {RETENTION_DAYS} days, at the first two stages",
        f"{early.store_mb:.1f}, {late.store_mb:.1f} MB (ten years take {long.store_mb:.0f} MB)",
    )
    written_mb = max(week.written_mb_per_day for week in (early, late, long))
    yield Result("Written a day, with hourly weather", f"{written_mb:.1f} MB")
