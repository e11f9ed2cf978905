"""The `heatcast` program. Commands import their libraries only when they run, so `--help` stays quick."""

from typing import Any

import click

from firmware_config.errors import HeatcastError
from trainer.cli.backtest import backtest
from trainer.cli.convert import convert
from trainer.cli.train import train


class TrainerGroup(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except HeatcastError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=TrainerGroup, commands=[backtest, convert, train])
@click.version_option(package_name="heatcast")
def main() -> None:
    """Train and test load forecasters for Heatcast gateways."""
