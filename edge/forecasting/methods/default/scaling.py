"""How a site's load and control signal are brought to a size of about 1."""

from dataclasses import dataclass, replace

import numpy as np

from edge.core.quantities import WEATHER_QUANTITIES
from edge.core.series import Floats
from edge.forecasting.state import State
from edge.forecasting.timeline import Timeline

OPTIONAL_GROUPS = (*WEATHER_QUANTITIES, "control_plan", "control")
OUTGROWN_SPREADS = 5


@dataclass(frozen=True)
class Scaling:
    """Fitted on training data alone. Load is clipped to its limits, so that one spike cannot take over."""

    centre_kw: float
    spread_kw: float
    lowest_kw: float
    highest_kw: float
    control_centre: float
    control_spread: float
    groups: tuple[str, ...]  # those of `OPTIONAL_GROUPS` that the site has

    @classmethod
    def fit(cls, timeline: Timeline) -> "Scaling":
        lowest_kw, highest_kw = _load_limits_kw(timeline) or (-1e12, 1e12)
        load_kw = np.clip(timeline.load_kw, lowest_kw, highest_kw)
        centre_kw = float(np.nanmean(load_kw))
        spread_kw = max(float(np.nanstd(load_kw)), 0.02 * abs(centre_kw), 1e-3)
        with_load = np.isfinite(timeline.load_kw[:-1])
        groups = tuple(
            group
            for group in OPTIONAL_GROUPS
            if np.isfinite(timeline.series[group.removesuffix("_plan")][with_load]).mean() >= 0.1
        )
        control = timeline.series["control"] if "control" in groups else np.zeros(1)
        control_centre, control_spread = float(np.nanmean(control)), float(np.nanstd(control)) or 1.0
        return cls(centre_kw, spread_kw, lowest_kw, highest_kw, control_centre, control_spread, groups)

    def widened_for(self, timeline: Timeline) -> "Scaling":
        lowest_kw, highest_kw = _load_limits_kw(timeline) or (self.lowest_kw, self.highest_kw)
        return replace(
            self, lowest_kw=min(lowest_kw, self.lowest_kw), highest_kw=max(highest_kw, self.highest_kw)
        )

    def times(self, factor: float) -> "Scaling":
        names = ("centre_kw", "spread_kw", "lowest_kw", "highest_kw")
        return replace(self, **{name: factor * vars(self)[name] for name in names})

    def is_outgrown_by(self, timeline: Timeline) -> bool:
        """Whether much of both the last two days was far beyond what was fitted: winter after training in summer."""
        days_kw = timeline.measured_kw[-2 * timeline.site.steps_per_day :].reshape(2, -1)
        beyond = np.abs(days_kw - self.centre_kw) > OUTGROWN_SPREADS * self.spread_kw
        return bool((beyond.mean(axis=1) > 0.4).all())

    def without_spikes(self, timeline: Timeline) -> Timeline:
        """Load far beyond the limits becomes a gap. If it lasts, the limits will have moved by tomorrow."""
        reach_kw = (self.highest_kw - self.lowest_kw) / 3
        load_kw = timeline.load_kw[:-1]
        spikes = (load_kw > self.highest_kw + reach_kw) | (load_kw < self.lowest_kw - reach_kw)
        if not spikes.any():
            return timeline
        columns = {**timeline.series.columns, "load_kw": np.where(spikes, np.nan, load_kw)}
        return Timeline(replace(timeline.series, columns=columns), timeline.site)

    def state(self) -> State:
        *numbers, groups = vars(self).values()
        return {
            "numbers": np.array(numbers),
            "groups": np.array([name in groups for name in OPTIONAL_GROUPS]),
        }

    @classmethod
    def from_state(cls, state: State) -> "Scaling":
        groups = tuple(name for name, used in zip(OPTIONAL_GROUPS, state["groups"], strict=True) if used)
        return cls(*state["numbers"].tolist(), groups=groups)  # type: ignore[misc]

    def to_unit(self, load_kw: Floats) -> Floats:
        within_kw = np.minimum(np.maximum(load_kw, self.lowest_kw), self.highest_kw)  # quicker than `clip`
        return (within_kw - self.centre_kw) / self.spread_kw

    def to_kw(self, units: Floats) -> Floats:
        return self.centre_kw + self.spread_kw * units


def _load_limits_kw(timeline: Timeline) -> tuple[float, float] | None:
    """Somewhat beyond what the load reached on several days, or held for a quarter of the last one."""
    steps_per_day, load_kw = timeline.site.steps_per_day, timeline.load_kw[:-1]
    days_kw = load_kw[len(load_kw) % steps_per_day :].reshape(-1, steps_per_day)
    days_kw = days_kw[np.isfinite(days_kw).any(axis=1)]
    if len(days_kw) < 4:
        return None
    skipped = max(2, len(days_kw) // 100)  # an event across midnight touches two days
    lowest_kw = np.sort(np.nanmin(days_kw, axis=1))[skipped]
    highest_kw = np.sort(np.nanmax(days_kw, axis=1))[-1 - skipped]
    held_kw = np.sort(days_kw[-1][np.isfinite(days_kw[-1])])
    if len(held_kw) > steps_per_day // 2:
        lowest_kw = min(lowest_kw, held_kw[steps_per_day // 4])
        highest_kw = max(highest_kw, held_kw[-1 - steps_per_day // 4])
    margin_kw = max(0.3 * (highest_kw - lowest_kw), 0.1 * abs(highest_kw))
    return float(lowest_kw - margin_kw), float(highest_kw + margin_kw)
