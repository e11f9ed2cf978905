"""`heatcast backtest`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from trainer.cli.input_options import Inputs, input_options
from trainer.cli.model_options import TRAINING_WEATHER, gathered, recipe_options, site_options
from trainer.cli.output import (
    as_text,
    check_writable,
    progress,
    score_table,
    strict_json,
    table,
    write_file,
    writing,
)
from trainer.cli.season_options import season_options
from trainer.cli.site_runs import printable, running, tell_notes
from trainer.cli.value_types import Duration, LocalTime
from trainer.evaluation.score_rows import score_rows
from trainer.tasks.flags import BacktestFlags, BundleFile

if TYPE_CHECKING:
    from trainer.replay.replayer import Replay
    from trainer.tasks.many_sites import NamedSite
    from trainer.tasks.site_backtests import JudgedSites

OUTPUT = click.Path(path_type=Path)
NO_TOTAL = "There is no total: it needs sites, other than the plant, that were measured at the same time."


def _opened(context: click.Context, option: click.Parameter, path: Path | None) -> BundleFile | None:
    if path is None:
        return None
    from edge.protocol.bundle import read_bundle, read_bundle_file

    return BundleFile(path, read_bundle(read_bundle_file(path)))


backtest_options = gathered(
    "flags",
    BacktestFlags,
    click.option("--test-from", required=True, type=LocalTime(), help="The first local day of the test."),
    site_options,
    recipe_options,
    click.option(
        "--test-weather",
        type=click.Choice([*TRAINING_WEATHER, "none"]),
        help="What the forecaster is told of the coming weather.",
    ),
    click.option("--no-plans", is_flag=True, help="Control signal and internal gains are not known ahead."),
    click.option(
        "--every",
        "every_s",
        type=Duration(),
        default="1d",
        help="The time between forecasts. By default, one is issued at each midnight.",
    ),
    click.option(
        "--no-autocorrelation", is_flag=True, help="Do not correct forecasts by their latest errors."
    ),
    click.option("--no-online-learning", is_flag=True, help="Switch daily learning off."),
    click.option(
        "--mixing",
        type=click.Choice(["ml_poly", "fixed_share", "ewa", "off"]),
        default="ml_poly",
        show_default=True,
        help="How the default method weighs its experts.",
    ),
    click.option(
        "--plant",
        metavar="SITE",
        help="With --all-sites: the plant's own meter, to which the total is calibrated.",
    ),
    click.option(
        "--start-from",
        type=click.Path(path_type=Path),
        callback=_opened,
        metavar="BUNDLE",
        help="Train nothing, and start from this model. A shared one needs no history.",
    ),
    season_options,
    click.option(
        "--season-sites",
        multiple=True,
        metavar="PATTERN",
        help="With --all-sites: the sites that --season and --shutdown apply to, such as 'heating-*'.",
    ),
)


@click.command()
@input_options(many_sites=True)
@backtest_options
@click.option("--forecasts", type=OUTPUT, metavar="OUT.csv", help="Write every forecast.")
@click.option("--report", type=OUTPUT, metavar="OUT.html", help="Write a page that says whether to deploy.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def backtest(
    files: Inputs,
    flags: BacktestFlags,
    forecasts: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Train on what precedes a date, then replay the rest as a gateway would.

    The weather is as measured, in training and test alike, unless the flags say otherwise.

    \b
    heatcast backtest history.csv --timezone Europe/Copenhagen --country DK --test-from 2026-01-01
    heatcast backtest town.csv --all-sites --timezone Europe/Oslo --test-from 2026-01-01 --report town.html
    """
    inputs = [*files.paths, *([flags.start_from.path] if flags.start_from else [])]
    check_writable(forecasts, inputs)
    check_writable(report, inputs)
    (_test_sites if files.all_sites else _test_site)(files, flags, forecasts, report, as_json)


def _test_site(
    files: Inputs, flags: BacktestFlags, forecasts: Path | None, report: Path | None, as_json: bool
) -> None:
    from trainer.report.assessment import assess
    from trainer.report.findings import investigate
    from trainer.tasks.site_backtests import printed_scores

    understood = files.read()
    test = flags.backtest(understood.series, files.timezone)
    with progress("Loading" if test.start_from else f"Training {test.method}") as show:
        bundle = test.train(show)
    with progress("Replaying") as show:
        findings = investigate(test, bundle, show) if report else None
        result = findings.result if findings else test.replay(bundle, show)
    if report and findings:
        from trainer.report.backtest_page import backtest_page

        write_file(report, backtest_page(findings, [path.name for path in files.paths], understood.notes))
    if forecasts:
        write_file(forecasts, as_text(result.csv_lines()))
    assessment = assess(result, test.site)
    summary = printed_scores(test, result, assessment)
    if as_json:
        click.echo(strict_json(summary))
    else:
        click.echo(
            f"{summary['forecasts']} forecasts, {summary['points']} measured values. {test.conditions}\n"
        )
        click.echo(score_table({test.method: summary, "yesterday's load": summary["yesterday"]}))
        click.echo("\n".join(["", *assessment.lines()]))


def _test_sites(
    files: Inputs, flags: BacktestFlags, forecasts: Path | None, report: Path | None, as_json: bool
) -> None:
    from trainer.tasks.site_backtests import backtest_sites
    from trainer.tasks.site_csv import text_cell, with_site

    is_first = True
    with running(files) as run:
        with (
            writing(forecasts) if forecasts else nullcontext() as file,
            progress(f"Testing {run.count} sites") as show,
        ):

            def write_forecasts(site: "NamedSite", replay: "Replay") -> None:
                nonlocal is_first
                if file:
                    lines = with_site(text_cell(site.name), replay.csv_lines(), header=is_first)
                    is_first = False
                    file.write(as_text(lines).encode())

            judged = backtest_sites(run, flags, files.timezone, write_forecasts, show)
        tell_notes(run)
        if report:
            write_file(report, judged.page([path.name for path in files.paths]))
        click.echo(strict_json(judged.scores()) if as_json else _sites_text(judged))


def _sites_text(judged: "JudgedSites") -> str:
    from trainer.report.site_result import tally, worst_first

    results = worst_first(judged.results)
    shown = [*(judged.sites[one.name] for one in results), *filter(None, [judged.total])]
    header, *rows = score_rows({one.result.name: one.scores for one in shown})
    rows = [
        [printable(row[0]), *row[1:], one.result.assessment.verdict.grade.label]
        for row, one in zip(rows, shown, strict=True)
    ]
    parts = [judged.conditions, table([["Site, worst first", *header[1:], "Verdict"], *rows])]
    parts += map(printable, judged.total.result.notes) if judged.total else [NO_TOTAL]
    return "\n\n".join([*parts, tally(results, len(judged.run.failures))])
