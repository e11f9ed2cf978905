"""The methods that can be trained into a bundle. Light to import, so that `--help` can list them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """`trainer.fitting.<name>.fit(timeline, recipe, progress)` fits it."""

    needs: tuple[str, ...] = ()  # quantities besides load
    least_days: int = 14
    # The last days are kept from the fit and replayed instead: the model learns them as a gateway would,
    # and its bands, mix and validation scores come from true forecasts.
    replayed_days: int = 0
    parameters: tuple[str, ...] = ()  # the names it takes in `Recipe.parameters`


METHODS = {
    "default": Method(replayed_days=7),
    "buenning": Method(needs=("temperature_c",)),
    "narx": Method(parameters=("layers", "delays", "exogenous", "median")),
    "coupled": Method(
        needs=("temperature_c", "indoor_temperature_c"),
        parameters=("neurons", "window_hours", "decimation", "days", "delta", "start"),
    ),
}
