"""A bundle for every site of an export."""

from collections.abc import Iterator
from dataclasses import replace

from edge.core.series import Series
from trainer.replay.progress import Progress
from trainer.tasks.flags import TrainFlags, Training
from trainer.tasks.many_sites import NamedSite, SiteRun


def _exported(training: Training) -> bytes:
    from export.bundles import export_bundle  # only workers load the runtimes

    return export_bundle(training.run())


def train_sites(
    run: SiteRun, flags: TrainFlags, timezone: str, progress: Progress
) -> Iterator[tuple[NamedSite, bytes]]:
    def prepare(site: NamedSite, series: Series) -> Training:
        return replace(flags, site_flags=flags.site_flags.of_one(site.id)).training(series, timezone)

    flags.site_flags.check_for_many()
    return run.results(prepare, _exported, progress)
