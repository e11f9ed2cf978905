"""`make bench`: prints the figures of docs/performance.md. Run it on an otherwise idle Linux machine."""

import tempfile
from pathlib import Path

import click

from benchmarks import endurance, footprint, speed

PARTS = ("speed", "footprint", "endurance")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--peer-python", type=Path, required=True, help="One with OpenSTEF.")
@click.option("--plain-python", type=Path, required=True, help="One with the plain install.")
def main(parts: tuple[str, ...], peer_python: Path, plain_python: Path) -> None:
    click.echo("| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = speed.run(folder, peer_python), footprint.run(folder, plain_python), endurance.run(folder)
        for part, results in zip(PARTS, runs, strict=True):
            for result in results if part in (parts or PARTS) else ():
                click.echo(result)


main()
