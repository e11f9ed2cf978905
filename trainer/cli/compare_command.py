"""`heatcast compare`."""

from pathlib import Path

import click

from firmware_config.errors import HeatcastError
from trainer.cli import require_extra
from trainer.cli.input_options import Inputs, input_options
from trainer.cli.model_options import gathered, site_options
from trainer.cli.output import check_writable, strict_json, table, write_file
from trainer.cli.value_types import Duration, LocalTime
from trainer.tasks.flags import CompareFlags

WEATHER = click.Choice(["measured", "noisy"])


compare_options = gathered(
    "flags",
    CompareFlags,
    click.option("--test-from", required=True, type=LocalTime(), help="The first local day of the test."),
    site_options,
    click.option(
        "--methods",
        metavar="all|A,B",
        help="Names from docs/methods.md. By default, all but the deep networks and the mixes.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**32),
        default=0,
        metavar="N",
        help="The same data and seed always give the same result.",
    ),
    click.option(
        "--every",
        "every_s",
        type=Duration(),
        default="1d",
        help="The time between forecasts. By default, one is issued at each midnight.",
    ),
    click.option(
        "--train-weather",
        type=WEATHER,
        default="measured",
        help="Train on weather as measured, or with errors like a forecast's.",
    ),
    click.option(
        "--test-weather",
        type=WEATHER,
        default="measured",
        help="Test on weather as measured, or with errors like a forecast's.",
    ),
    click.option(
        "--inputs",
        type=click.Choice(["buenning", "wang", "geysen"]),
        help="Give every regressor this paper's inputs, not those of its own.",
    ),
    click.option(
        "--grid-search", is_flag=True, help="Tune the regressors' settings on the training data first."
    ),
    click.option("--daily-refit", is_flag=True, help="Refit the mixes' experts every day. This is slow."),
    click.option(
        "--effort",
        type=click.FloatRange(0.01, 100),
        default=1.0,
        metavar="FACTOR",
        help="Scales the training budget of dnn, lstm, the RC models and the experts' networks.",
    ),
)


@click.command()
@input_options()
@compare_options
@click.option(
    "--report", type=click.Path(path_type=Path), metavar="OUT.html", help="Write the result as a page."
)
@click.option("--json", "as_json", is_flag=True, help="Print all scores as JSON.")
def compare(files: Inputs, flags: CompareFlags, report: Path | None, as_json: bool) -> None:
    """Backtest many methods on the same points, and rank them.

    This needs the extra heatcast[compare].

    \b
    heatcast compare history.csv --timezone Europe/Copenhagen --country DK --test-from 2026-01-01
    """
    require_extra("compare")
    from trainer.evaluation.compare import ranking
    from trainer.evaluation.compare.compared_methods import select

    chosen = select(flags.methods)
    check_writable(report, files.paths)
    understood = files.read()

    def announce(name: str) -> None:
        click.echo(f"Running {name} ({list(chosen).index(name) + 1} of {len(chosen)})", err=True)

    result = flags.compare(understood.series, files.timezone, chosen, announce)
    if as_json:
        click.echo(strict_json(result.summary()))
    elif result.scores:
        click.echo(f"{ranking.conditions(result)}\n\n{table(ranking.ranking_rows(result))}\n")
        click.echo("\n".join([ranking.verdict(result), *ranking.remarks(result)]))
    if result.scores and report:
        from trainer.report.comparison_page import comparison_page

        write_file(report, comparison_page(result, [path.name for path in files.paths], understood.notes))
    # In JSON, a list of skipped methods is an answer even when none is left.
    if not result.scores and (result.failed or report or not as_json):
        raise HeatcastError("\n".join(["No method could run.", *ranking.remarks(result)]))
