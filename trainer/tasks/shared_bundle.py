"""One bundle from all the sites of an export."""

from dataclasses import replace

from edge.core.series import Series
from edge.protocol.bundle import Bundle
from firmware_config.errors import HeatcastError
from trainer.fitting.site_sample import SiteSample, shareable
from trainer.replay.progress import Progress
from trainer.tasks.flags import TrainFlags, Training
from trainer.tasks.many_sites import NamedSite, SiteRun


def check_shared(flags: TrainFlags, all_sites: bool) -> None:
    if not all_sites:
        raise HeatcastError(
            "A shared model is trained on many sites. Add --all-sites, or leave out --shared."
        )
    if flags.recipe_flags.method != "default" or flags.recipe_flags.parameters:
        raise HeatcastError("A shared model is built on the default method. Leave out --method and --param.")
    if flags.bundle_version == 1:
        raise HeatcastError(
            "A gateway of release 1.0 cannot run a shared model. Upgrade it, and leave out --bundle-version."
        )
    flags.site_flags.check_for_many()


def train_on_all(run: SiteRun, flags: TrainFlags, timezone: str, progress: Progress) -> Bundle:
    from trainer.fitting.shared_training import train_shared

    def prepare(site: NamedSite, series: Series) -> Training:
        training = replace(flags, site_flags=flags.site_flags.of_one(site.id)).training(series, timezone)
        return replace(training, series=shareable(training.series))

    sample = SiteSample()
    for training in run.prepared(prepare):
        sample.add(training.site, training.series)
    bundle = train_shared(sample.sites, training.recipe, progress)
    return bundle if flags.serial is None else replace(bundle, serial=flags.serial)
