"""Learned state is a flat mapping of plain arrays; parts of it are told apart by a prefix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


def nest(prefix: str, state: Mapping[str, NDArray[Any]]) -> State:
    return {f"{prefix}/{name}": array for name, array in state.items()}


def part(prefix: str, state: Mapping[str, NDArray[Any]]) -> State:
    """Copies of the arrays under `prefix`, so that learning never changes a bundle or a saved state."""
    start = f"{prefix}/"
    return {name.removeprefix(start): array.copy() for name, array in state.items() if name.startswith(start)}


def has_lost_finiteness(before: State, after: State) -> bool:
    """Arrays that use NaN for gaps may go on doing so."""
    return any(
        not _is_finite(a) and (name not in before or _is_finite(before[name])) for name, a in after.items()
    )


def _is_finite(array: NDArray[Any]) -> bool:
    if array.dtype == np.float16:  # numpy is ten times slower with these than with their bits
        return bool((array.view(np.uint16) & 0x7FFF).max(initial=0) < 0x7C00)
    return bool(np.isfinite(array).all())
