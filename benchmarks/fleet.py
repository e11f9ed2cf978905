"""`python -m benchmarks.fleet [SITES]...`: a night's retraining, on simulated data. Run it on an idle Linux machine.

Each site has a year of hourly history, and the forecasts that a gateway would have recorded over as many days as
the centre keeps. They come from yesterday's load, so every candidate ships, which is the costliest night.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import click
import psutil

from benchmarks.common import print_table
from edge.core.series import Series
from edge.core.times import DAY_S, HOUR_S, floor_to_step
from edge.core.transaction import transaction
from edge.protocol.bundle import FORMAT_VERSION
from edge.protocol.fleet_messages import Item, Kind, Report, Upload, pack_upload, unpack_upload
from export.signing import Signer
from trainer.centre.collector import store_upload
from trainer.centre.fleet_store import Centre
from trainer.centre.site_history import KEPT_FORECASTS
from trainer.demo.simulation import START_S, TIMEZONE, simulate
from trainer.replay.known_weather import weather_source

FIRST_S = floor_to_step(START_S, DAY_S)
END_S = FIRST_S + 365 * DAY_S


def year_of_uploads(site_id: str, seed: int) -> tuple[list[Upload], list[bytes]]:
    """Also a day's hourly uploads, packed."""
    series = simulate(367, HOUR_S, seed, start_s=FIRST_S)
    weather = weather_source(series, "noisy", seed=seed)

    def forecast(issued_s: int) -> Item:
        ahead = weather(issued_s, issued_s + DAY_S)[0].between(issued_s, issued_s + DAY_S)
        load_kw = series.between(issued_s - DAY_S, issued_s)["load_kw"]
        return Item(
            Kind.FORECAST, Series(issued_s, HOUR_S, {"load_kw": load_kw, **ahead.columns}), "default-1"
        )

    days = [Item(Kind.DAY, series.between(day_s, day_s + DAY_S)) for day_s in range(FIRST_S, END_S, DAY_S)]
    forecasts = [forecast(END_S - HOUR_S * (3 * back - 1)) for back in range(KEPT_FORECASTS, 0, -1)]
    report = Report(
        site_id, TIMEZONE, HOUR_S, DAY_S, [], [], ["ed25519:" + os.urandom(32).hex()], "default-1", "default",
        1, 1, 0, False, 0, END_S, END_S, 3.1415, 0.512, [], [], [], bundle_version=FORMAT_VERSION,
    )  # fmt: skip
    latest = replace(forecasts[-1].series, columns={"load_kw": forecasts[-1].series["load_kw"]})
    hourly = [
        Upload("origin", 2, 2, report, [days[-1], *forecasts[-1:] * (h % 3 == 0)], latest) for h in range(24)
    ]
    uploads = [
        Upload("origin", 0, 1, report, days, latest),
        Upload("origin", 1, 2, report, forecasts, latest),
    ]
    return uploads, list(map(pack_upload, hourly))


@dataclass(frozen=True)
class Night:
    summary: dict[str, int]
    seconds: float
    cpu_s: tuple[float, float]  # this and the next: the command alone, and with its workers
    peak_bytes: tuple[int, int]


def night(centre: Centre) -> Night:
    command = [sys.executable, "-m", "trainer", "fleet", "--home", str(centre.path), "retrain", "--json"]
    own_bytes = total_bytes = 0
    cpu_s: dict[int, float] = {}
    started_s = time.monotonic()
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes = [each.memory_info().rss for each in family]
                own_bytes, total_bytes = max(own_bytes, sizes[0]), max(total_bytes, sum(sizes))
                cpu_s |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            time.sleep(0.2)
        output.seek(0)
        seconds, cpu = time.monotonic() - started_s, (cpu_s[process.pid], sum(cpu_s.values()))
        return Night(json.load(output), seconds, cpu, (own_bytes, total_bytes))


def measure(count: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        centre, daily_bytes, collecting_s = Centre(Path(folder)), 0, 0.0
        Signer.create(centre.key_path)
        with centre.store(create=True) as db:
            for number in range(count):
                uploads, hourly = year_of_uploads(f"sub{number}", number)
                daily_bytes += sum(map(len, hourly))
                with transaction(db):
                    for upload in uploads:
                        store_upload(db, unpack_upload(pack_upload(upload)), time.time())
                started_s = time.perf_counter()
                for payload in hourly:
                    with transaction(db):
                        store_upload(db, unpack_upload(payload), time.time())
                collecting_s += time.perf_counter() - started_s
        disk_bytes = centre.store_path.stat().st_size
        done = night(centre)
        with centre.store() as db:
            bundle_bytes = db.execute("SELECT avg(length(payload)) FROM outbox").fetchone()[0] or 0
    return {
        "Sites": str(count),
        "Shipped / failed": "{shipped} / {failed}".format(**done.summary),
        "The night, s": f"{done.seconds:.0f}",
        "Sites an hour": f"{count * HOUR_S / done.seconds:,.0f}",
        "CPU-s a site: `retrain` alone / with workers": " / ".join(f"{s / count:.2f}" for s in done.cpu_s),
        "Peak MB: `retrain` alone / with workers": " / ".join(f"{b / 1e6:,.0f}" for b in done.peak_bytes),
        "Storing one upload, ms": f"{1e3 * collecting_s / count / 24:.1f}",
        "Uploads, kB a site and day": f"{daily_bytes / count / 1e3:.0f}",
        "Bundle, kB": f"{bundle_bytes / 1e3:.0f}",
        "Store, kB a site": f"{disk_bytes / count / 1e3:.0f}",
    }


@click.command()
@click.argument("counts", metavar="[SITES]...", nargs=-1, type=click.IntRange(1))
def main(counts: tuple[int, ...]) -> None:
    columns = [measure(count) for count in counts or (20, 200)]
    print_table([name, *(column[name] for column in columns)] for name in columns[0])


if __name__ == "__main__":
    main()
