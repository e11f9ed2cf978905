"""Learned state is a flat mapping of plain arrays; parts of it are told apart by a prefix."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


def nest(prefix: str, state: Mapping[str, NDArray[Any]]) -> State:
    return {f"{prefix}/{name}": array for name, array in state.items()}


def part(prefix: str, state: Mapping[str, NDArray[Any]]) -> State:
    """Copies of the arrays under `prefix`, so that learning never changes a bundle or a saved state."""
    start = f"{prefix}/"
    return {name.removeprefix(start): array.copy() for name, array in state.items() if name.startswith(start)}
