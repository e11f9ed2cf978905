"""A forecast as it leaves the forecaster."""

from dataclasses import dataclass, replace

import numpy as np

from edge.core.reasons import Quality, Reason
from edge.core.series import Floats, Integers
from edge.core.times import DAY_S, HOUR_S

COLUMNS = ("load_kw", "lower68_kw", "upper68_kw", "lower95_kw", "upper95_kw")


@dataclass(frozen=True)
class Forecast:
    issued_s: int  # also the start of the first step
    step_s: int
    values_kw: Floats  # (5, steps), in the order of `COLUMNS`
    quality: Quality = Quality.OK
    reasons: tuple[Reason, ...] = ()
    chance_above_threshold: float | None = None
    indoor_temperature_c: Floats | None = None
    missing_inputs: tuple[str, ...] = ()
    weather_until_s: int | None = None  # where the weather forecast ends before the later days do

    @property
    def load_kw(self) -> Floats:
        return self.values_kw[0]

    @property
    def times_s(self) -> Integers:
        return self.issued_s + self.step_s * np.arange(len(self.load_kw), dtype=np.int64)

    @property
    def columns(self) -> dict[str, list[float]]:
        return dict(zip(COLUMNS, self.values_kw.tolist(), strict=True))

    @property
    def next_hour_kw(self) -> float:
        return sum(self.load_kw[: HOUR_S // self.step_s].tolist()) * self.step_s / HOUR_S

    @property
    def peak_kw(self) -> float:
        return float(self.load_kw.max())

    @property
    def peak_time_s(self) -> int:
        return self.issued_s + self.step_s * int(self.load_kw.argmax())

    @property
    def day_energy_kwh(self) -> float:
        """Over the first 24 hours."""
        return float(self.load_kw[: DAY_S // self.step_s].sum()) * self.step_s / HOUR_S

    def degraded(self, reason: Reason) -> "Forecast":
        quality = Quality.DEGRADED if self.quality is Quality.OK else self.quality
        return replace(self, quality=quality, reasons=(*self.reasons, reason))
