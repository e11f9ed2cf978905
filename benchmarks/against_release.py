"""`python -m benchmarks.against_release`: how long users wait, with this checkout and with an earlier commit."""

import csv
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from benchmarks.common import print_table

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "27220b3"


def _python(tree: Path, *words: object) -> str:
    """With the code in `tree` and this environment's libraries."""
    command = [sys.executable, *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise click.ClickException(f"`{' '.join(command[1:])}` failed in {tree}: {done.stderr[-400:]}")
    return done.stdout


def town_seconds(release: Path, data: Path, flags: list[str]) -> tuple[float, float]:
    """The release has no `--all-sites`, so it gets a clean file for each meter, and a process on each core."""
    files = [data / "loads.csv", data / "weather.csv"]
    loads, weather = (list(csv.DictReader(path.read_text().splitlines())) for path in files)
    weather_at = {row["time"]: row for row in weather}
    paths = {name: release / f"meter{number}.csv" for number, name in enumerate(loads[0]) if name != "time"}
    for name, path in paths.items():
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, [*weather[0], "load"])
            writer.writeheader()
            for row in loads:
                writer.writerow(weather_at.get(row["time"], {}) | {"time": row["time"], "load": row[name]})

    def backtest(tree: Path, *words: object) -> None:
        with tempfile.TemporaryDirectory() as folder:
            _python(tree, "-m", "trainer", "backtest", *words, *flags, "--forecasts", Path(folder, "out.csv"))

    started_s = time.monotonic()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda path: backtest(release, path), paths.values()))
    between_s = time.monotonic()
    backtest(ROOT, *files, "--all-sites", "--load-unit", "kW")
    return between_s - started_s, time.monotonic() - between_s


def night_seconds(tree: Path, sites: int) -> float:
    """By that tree's own benchmark, since it has to write that tree's store."""
    (seconds,) = re.findall(r"The night, s \| (\d+)", _python(tree, "-m", "benchmarks.fleet", sites))
    return float(seconds)


def forecast_seconds(release: Path) -> tuple[float, float]:
    """The best of three turns each, since a shared machine's speed drifts."""
    script = (
        "import sys, pathlib, benchmarks.speed as s; print(s.gateway_seconds(pathlib.Path(sys.argv[1]))[0])"
    )

    def turn(tree: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return float(_python(tree, "-c", script, folder).split()[-1])

    earlier_s, present_s = zip(*((turn(release), turn(ROOT)) for _ in range(3)), strict=True)
    return min(earlier_s), min(present_s)


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["town", "night", "forecast"]), required=True)
@click.option("--commit", default=FIRST_RELEASE, show_default=True, help="What to compare with.")
@click.option("--sites", default=200, show_default=True, help="How many sites the night retrains.")
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="The town's folder: loads.csv, with a column of kW for each meter, and weather.csv.",
)
@click.option("--flags", default="", help="The town's --timezone, --country and --test-from, in quotes.")
def main(parts: tuple[str, ...], commit: str, sites: int, data: Path | None, flags: str) -> None:
    if "town" in parts and not data:
        raise click.UsageError("The town needs --data.")
    with tempfile.TemporaryDirectory() as folder:
        release, timings_s = Path(folder), {}
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x"], cwd=release, check=True, input=archive.stdout)
        if "town" in parts and data:
            timings_s["The town's backtest"] = town_seconds(release, data, flags.split())
        if "night" in parts:
            timings_s[f"A night of {sites} sites"] = night_seconds(release, sites), night_seconds(ROOT, sites)
        if "forecast" in parts:
            timings_s["One forecast on a gateway"] = forecast_seconds(release)
    rows = [[what, f"{a:.3g}", f"{b:.3g}", f"{a / b:.1f}"] for what, (a, b) in timings_s.items()]
    print_table([["What", f"{commit}, s", "This checkout, s", "Times faster"], *rows])


if __name__ == "__main__":
    main()
