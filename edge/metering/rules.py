"""The settings of a site that bear on its regular series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from edge.times import HOUR_S
from firmware_config.sources import Source

_LOAD_STALE_S = 65 * 60  # hourly readings, a little late
_OTHER_STALE_S = 3 * HOUR_S


@dataclass(frozen=True)
class Rules:
    """`stale_s` gives, by quantity, how long a reading holds, where that is not the default."""

    step_s: int
    max_load_kw: float | None = None
    stale_s: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def for_sources(cls, step_s: int, max_load_kw: float | None, sources: Iterable[Source]) -> "Rules":
        stale_s = {source.quantity: 60 * source.stale_minutes for source in sources if source.stale_minutes}
        return cls(step_s, max_load_kw or None, stale_s)

    def stale_after_s(self, quantity: str) -> int:
        return self.stale_s.get(quantity, _LOAD_STALE_S if quantity == "load_kw" else _OTHER_STALE_S)
