"""`heatcast train`."""

from pathlib import Path

import click

from trainer.cli.input_options import Inputs, input_options
from trainer.cli.model_options import gathered, recipe_options, site_options
from trainer.cli.output import check_writable, progress, write_file
from trainer.cli.site_runs import running, tell_notes
from trainer.cli.value_types import LocalTime
from trainer.tasks.flags import TrainFlags

train_options = gathered(
    "flags",
    TrainFlags,
    site_options,
    recipe_options,
    click.option("--until", type=LocalTime(), help="Train only on what precedes this local date."),
    click.option(
        "--serial", type=click.IntRange(0, 2**62), metavar="N", help="By default, from the data's last day."
    ),
    click.option(
        "--shared", is_flag=True, help="With --all-sites: one model for new sites, trained on them all."
    ),
    click.option(
        "--bundle-version",
        type=click.IntRange(1, 2),
        metavar="N",
        help="Give 1 for a gateway of release 1.0. Such a model has fewer inputs and is a little less accurate.",
    ),
)


@click.command()
@input_options(many_sites=True)
@train_options
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="BUNDLE",
    help="The file to write; for a bundle of each site, a folder.",
)
def train(files: Inputs, flags: TrainFlags, out: Path) -> None:
    """Train a model and write its bundle, for `heatcast-gateway install`.

    The weather gets forecast-like noise, unless --train-weather or --weather-forecasts says otherwise.

    \b
    heatcast train history.csv --timezone Europe/Copenhagen --country DK --site sub7 --out sub7.zip
    heatcast train town.csv --all-sites --timezone Europe/Copenhagen --country DK --out models
    heatcast train town.csv --all-sites --shared --timezone Europe/Copenhagen --country DK --out town.zip
    """
    if flags.shared:
        _train_shared(files, flags, out)
        return
    if files.all_sites:
        _train_sites(files, flags, out)
        return
    check_writable(out, files.paths)
    series = files.read().series
    with progress(f"Training {flags.recipe_flags.method}") as show:
        bundle = flags.training(series, files.timezone).run(show)

    from export.bundles import export_bundle

    data = export_bundle(bundle)
    write_file(out, data)
    scores = bundle.validation
    click.echo(
        f"Wrote {out} ({len(data) / 1000:.0f} kB): model {bundle.name}, {bundle.site.step_s // 60}-minute steps, "
        f"{scores['weather']} weather.\nRMSE {scores['rmse_kw']:.2f} kW on the {scores['scored_on']}. "
        "ONNX and TFLite agree with the trained network."
    )


def _train_shared(files: Inputs, flags: TrainFlags, out: Path) -> None:
    from trainer.tasks.shared_bundle import check_shared, train_on_all

    check_shared(flags, files.all_sites)
    check_writable(out, files.paths)
    with running(files) as run:
        with progress(f"Training on {run.count} sites") as show:
            bundle = train_on_all(run, flags, files.timezone, show)
        tell_notes(run)

        from export.bundles import export_bundle

        write_file(out, data := export_bundle(bundle))
        counts = bundle.validation["sites_by_kind"]
        click.echo(
            f"Wrote {out} ({len(data) / 1000:.0f} kB): model {bundle.name}, for any site with "
            f"{bundle.site.step_s // 60}-minute steps.\nIt was trained on {sum(counts)} sites, "
            + (f"in kinds of {' and '.join(map(str, counts))}" if counts[1:] else "all of one kind")
            + ". ONNX and TFLite agree with the trained network."
        )


def _train_sites(files: Inputs, flags: TrainFlags, out: Path) -> None:
    from trainer.cli.bundle_folder import INDEX, BundleFolder
    from trainer.tasks.site_models import train_sites

    folder = BundleFolder(out, files.paths)
    with running(files) as run:
        with progress(f"Training {run.count} sites") as show:
            count = folder.write(train_sites(run, flags, files.timezone, show))
        tell_notes(run)
        click.echo(f"Wrote {count} bundles to {out}. {out / INDEX} says which is whose.")
