"""The one interface behind which every forecasting method sits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

from edge.core.series import Floats, Integers
from edge.forecasting.backends import NUMPY, Backend
from edge.forecasting.network import Network
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.site import Options, Site
from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline


@dataclass(frozen=True)
class Prediction:
    load_kw: Floats  # one per step of the horizon; the forecaster falls back where it is NaN
    notes: Floats | None = None  # (any, steps): handed back in `Outcomes` once the load is known
    indoor_temperature_c: Floats | None = None
    missing_inputs: tuple[str, ...] = ()  # optional quantities that the model was trained with but lacked
    drift_error_kw: Floats | None = None  # what later days without a weather forecast add to the error


@dataclass(frozen=True)
class Outcomes:
    """What forecasts that were really issued said about the day being learned, one entry per (issue, target)."""

    positions: Integers  # of the targets
    leads: Integers  # in steps; 0 is the step that starts at the issue time
    actual_kw: Floats
    notes: Floats  # (any, entries)


@dataclass(frozen=True)
class Lesson:
    """A finished day: the last `len(day)` steps of `timeline`."""

    timeline: Timeline
    day: Integers
    outcomes: Outcomes | None
    rng: SeededRandom = field(repr=False)


class Model(ABC):
    """A method's fitted state. `Model(site, model.state(), options)` is an exact copy."""

    network: Network
    backend: Backend = NUMPY  # run forecasts through `self.backend.run(self.network, inputs)`
    # True for the bands of Bünning et al.: symmetric and of one width at any load.
    plain_bands: ClassVar[bool] = False

    def __init__(self, site: Site, state: State, options: Options) -> None:
        self.site = site
        self.options = options

    @abstractmethod
    def state(self) -> State:
        """Everything fitted or learned, with the network's weights under `network/`."""

    @abstractmethod
    def describe_inputs(self) -> dict[str, Any]:
        """The graph's input `names`, in order, and their `scaling`, as JSON for the bundle's manifest."""

    @abstractmethod
    def predict(self, timeline: Timeline, issue: int) -> Prediction:
        """Forecast the positions from `issue` to the timeline's end, where it holds weather but no load."""

    @abstractmethod
    def learn(self, lesson: Lesson) -> bool:
        """Take in a finished day. Returns False if the network's update made things worse and was undone."""

    @abstractmethod
    def rescale(self, factor: float) -> None:
        """Become the same model for a load `factor` times as large."""

    @property
    def bundle_version(self) -> int:
        """The oldest version of the bundle whose readers can run this model."""
        return 1

    def expert_weights(self) -> dict[str, float]:
        return {"network": 1.0}
