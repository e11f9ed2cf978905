"""The arguments and flags of every command that reads users' files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from trainer.reading.files import Understood

STEPS_S = {"5min": 300, "15min": 900, "30min": 1800, "1h": 3600}


@dataclass(frozen=True)
class Files:
    paths: tuple[Path, ...]
    timezone: str
    step_s: int | None

    def read(self) -> "Understood":
        """Also says on standard error what was understood."""
        from trainer.reading.files import read_files

        understood = read_files(self.paths, self.timezone, self.step_s)
        for note in understood.notes:
            click.echo(note, err=True)
        return understood


def file_options(required: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Hands the command one argument, `files`. Unless `required`, its paths and time zone may be empty."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.argument(
            "paths", metavar="FILE...", nargs=-1, required=required, type=click.Path(path_type=Path)
        )
        @click.option(
            "--timezone", required=required, metavar="TZ", help="The site's zone, such as Europe/Oslo."
        )
        @click.option("--step", type=click.Choice(list(STEPS_S)), help="By default, the data's own.")
        @wraps(command)
        def with_files(
            paths: tuple[Path, ...], timezone: str | None, step: str | None, **others: Any
        ) -> None:
            command(files=Files(paths, timezone or "", STEPS_S[step] if step else None), **others)

        return with_files

    return decorate
