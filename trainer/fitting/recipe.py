"""What a fit is asked for, and what it returns."""

from dataclasses import dataclass, field

from edge.core.series import Floats
from edge.forecasting.state import State
from edge.protocol.bundle import FORMAT_VERSION
from trainer.replay.known_weather import WeatherArchive


@dataclass(frozen=True)
class Recipe:
    method: str = "default"
    seed: int = 0
    weather: str = "noisy"  # what it is to expect of weather forecasts: "measured", "noisy" or "archive"
    archive: WeatherArchive | None = None
    parameters: dict[str, str] = field(default_factory=dict)  # the method's own, as typed
    bundle_version: int = FORMAT_VERSION  # the newest that the gateway reads
    is_quick: bool = False  # for a fleet's night: half the time, for about 1 % more error


@dataclass(frozen=True)
class Fitted:
    state: State  # the model's
    fitted_kw: Floats  # its day-ahead forecast of each step it was trained on, or NaN, to start the bands
