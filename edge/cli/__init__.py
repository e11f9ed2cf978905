"""The `heatcast-gateway` program. Commands import numpy and paho only when they run."""

import os
from pathlib import Path

import click

from edge.cli.group import LazyGroup

_SYSTEM_HOME = Path("/var/lib/heatcast")
_COMMANDS = {
    "init": "edge.cli.init:init",
    "install": "edge.cli.models:install",
    "run": "edge.cli.run:run",
    "status": "edge.cli.status:status",
    "doctor": "edge.cli.doctor:doctor",
    "config": "edge.cli.config:config",
    "history": "edge.cli.history:history",
    "import": "edge.cli.history:import_history",
    "exclude": "edge.cli.history:exclude",
    "replay": "edge.cli.history:replay",
    "rollback": "edge.cli.models:rollback",
    "schema": "edge.cli.run:schema",
}


@click.group(cls=LazyGroup, lazy_commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--home",
    type=click.Path(file_okay=False, readable=False, path_type=Path),
    envvar="HEATCAST_HOME",
    metavar="DIR",
    help=f"The folder with the settings and all state. Default: $HEATCAST_HOME, or {_SYSTEM_HOME} if it exists, "
    "or ~/.local/share/heatcast.",
)
@click.version_option(package_name="heatcast")
@click.pass_context
def main(ctx: click.Context, home: Path | None) -> None:
    """Forecast a substation's load from its meter readings on MQTT.

    Start with `init`, then `install` a trained bundle if you have one, then `run`.
    """
    from edge.storage.home import Home

    # The matrices are small, so more threads would only spin and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    home = home or (_SYSTEM_HOME if _SYSTEM_HOME.is_dir() else Path("~/.local/share/heatcast"))
    ctx.obj = Home(home.expanduser())
