"""The forecast as published. forecast.schema.json describes it. It needs no numpy, so `status` starts quickly."""

import json
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from math import isfinite
from typing import TYPE_CHECKING

from edge.core.reasons import Quality, Reason
from edge.core.times import format_time, parse_time
from edge.protocol.peak_advice import advice_document

if TYPE_CHECKING:
    from edge.forecasting.forecast import Forecast

SCHEMA_VERSION = 1
_INDOOR = "indoor_temperature_c"
_FIGURES = ("data_age_s", "next_hour_kw", "day_energy_kwh", "peak_kw")
_THRESHOLD_FIGURES = ("peak_threshold_kw", "chance_above_threshold")
_spelled = lru_cache(maxsize=1024)(format_time)  # all but one of a forecast's times were in the last one
_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


@lru_cache(maxsize=8)
def _points_format(names: tuple[str, ...], steps: int) -> str:
    """For the `%` operator, which takes each step's time and then its values."""
    values = ",".join(f'"{name}":%.{2 if name == _INDOOR else 4}f' for name in names)
    return ",".join(['{"time":"%s",' + values + "}"] * steps)


@dataclass(frozen=True, kw_only=True)
class PublishedForecast:
    site: str
    issued_s: int
    step_s: int
    model: str
    quality: Quality
    reasons: tuple[Reason, ...]
    missing_inputs: tuple[str, ...]
    data_age_s: int | None
    next_hour_kw: float
    day_energy_kwh: float
    peak_kw: float
    peak_time_s: int
    peak_threshold_kw: float | None
    chance_above_threshold: float | None
    columns: Mapping[str, Sequence[float]]  # one value for each step, by its key in a point

    @classmethod
    def of(
        cls,
        forecast: "Forecast",
        site_id: str,
        model: str,
        data_age_s: int | None = None,
        threshold_kw: float | None = None,
    ) -> "PublishedForecast":
        from edge.forecasting.forecast import COLUMNS

        rows, chance = dict(zip(COLUMNS, forecast.values_kw, strict=True)), forecast.chance_above_threshold
        indoor_c = forecast.indoor_temperature_c
        if indoor_c is not None and len(indoor_c) and all(map(isfinite, indoor_c)):
            rows[_INDOOR] = indoor_c
        return cls(
            site=site_id,
            issued_s=forecast.issued_s,
            step_s=forecast.step_s,
            model=model,
            quality=forecast.quality,
            reasons=forecast.reasons,
            missing_inputs=forecast.missing_inputs,
            data_age_s=data_age_s,
            next_hour_kw=round(forecast.next_hour_kw, 4),
            day_energy_kwh=round(forecast.day_energy_kwh, 4),
            peak_kw=round(forecast.peak_kw, 4),
            peak_time_s=forecast.peak_time_s,
            peak_threshold_kw=threshold_kw,
            chance_above_threshold=None if chance is None else round(float(chance), 4),
            # A quarter of the size of lists, which counts when a backlog's forecasts wait for their commit.
            columns={name: array("d", row.astype(float).tobytes()) for name, row in rows.items()},
        )

    @classmethod
    def from_payload(cls, payload: str | bytes) -> "PublishedForecast":
        """For a payload of Heatcast's own making."""
        document = json.loads(payload)
        points = document["points"]
        return cls(
            site=document["site"],
            issued_s=parse_time(document["issued"]),
            step_s=60 * document["step_minutes"],
            model=document["model"],
            quality=Quality(document["quality"]),
            reasons=tuple(map(Reason.parse, document["reasons"])),
            missing_inputs=tuple(document["missing_inputs"]),
            peak_time_s=parse_time(document["peak_time"]),
            columns={name: [point[name] for point in points] for name in points[0] if name != "time"},
            **{name: document.get(name) for name in (*_FIGURES, *_THRESHOLD_FIGURES)},
        )

    @cached_property
    def payload(self) -> str:
        """Strict JSON, given finite load. The points are formatted by hand, at a third of the cost of `json`."""
        head = {
            "schema": SCHEMA_VERSION,
            "site": self.site,
            "issued": _spelled(self.issued_s),
            "step_minutes": self.step_s // 60,
            "model": self.model,
            "quality": self.quality,
            "reasons": list(map(str, self.reasons)),
            "missing_inputs": self.missing_inputs,
            **{name: getattr(self, name) for name in _FIGURES},
            "peak_time": _spelled(self.peak_time_s),
        }
        if self.chance_above_threshold is not None:
            head |= {name: getattr(self, name) for name in _THRESHOLD_FIGURES}
        if self.peak_threshold_kw is not None:
            head["next_excess"] = advice_document(
                self.columns, self.issued_s, self.step_s, self.peak_threshold_kw
            )
        steps = len(self.columns["load_kw"])
        times = map(_spelled, range(self.issued_s, self.issued_s + steps * self.step_s, self.step_s))
        cells = tuple(chain.from_iterable(zip(times, *self.columns.values(), strict=True)))
        return f'{_to_json(head)[:-1]},"points":[{_points_format(tuple(self.columns), steps) % cells}]}}'
