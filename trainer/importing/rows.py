"""One quantity's values in time, on their way from a table to the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.core.series import Floats, Integers
from edge.core.sun import Place
from firmware_config.units import Unit
from trainer.importing.clock import Timed
from trainer.importing.table import Column

_ARRAYS = ("times_s", "values", "intervals_s", "marks", "delays_s")


@dataclass(frozen=True)
class Rows:
    """`values` are NaN where a cell was a gap. `intervals_s` is the time each row stands for, 0 until known."""

    times_s: Integers
    values: Floats
    intervals_s: Integers
    marks: Floats
    delays_s: Floats  # after the row's end, when its value became known; NaN unless the file says
    regular: bool = True

    @classmethod
    def of(cls, timed: Timed, values: Floats) -> "Rows":
        lengths_s = np.nan_to_num(timed.lengths_s).astype(np.int64)
        return cls(timed.times_s, values, lengths_s, np.zeros(len(values)), np.full(len(values), np.nan))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        arrays: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        return cls(**arrays)

    def take(self, index: Integers | NDArray[np.bool_]) -> "Rows":
        return replace(self, **{name: getattr(self, name)[index] for name in _ARRAYS})


@dataclass(frozen=True)
class Found:
    """One quantity of one table, converted to Heatcast's unit. `as_given`: a column of the clean CSV."""

    quantity: str
    timed: Timed
    column: Column
    unit: Unit
    rows: Rows
    as_given: bool
    clouds_over: Place | None = None  # if set, the rows are cloud cover in %, which dims the sun there
