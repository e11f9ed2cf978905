"""The first-order filter that stands for a building's inertia."""

from functools import lru_cache

import numpy as np

from edge.core.series import Floats, Integers

_FORGOTTEN_AFTER = 16  # time constants


@lru_cache(maxsize=16)
def _factors(time_constant_steps: float) -> tuple[Floats, Floats]:
    # Blocks are short enough for the exponential to stay within float64.
    growth = np.exp(np.arange(1, min(int(500 * time_constant_steps), 4096) + 1) / time_constant_steps)
    return (1 - 1 / growth[0]) * growth, 1 / growth


def low_pass(values: Floats, time_constant_steps: float, initial: Floats | float) -> Floats:
    """Along the last axis, by cumulative sums in place of a loop over steps. `values` has no gaps."""
    gain, decay = _factors(time_constant_steps)
    filtered = np.empty(values.shape)
    for first in range(0, values.shape[-1], len(gain)):
        block = filtered[..., first : first + len(gain)]
        length = block.shape[-1]
        np.multiply(values[..., first : first + length], gain[:length], out=block)
        block[..., 0] += filtered[..., first - 1] if first else initial
        np.cumsum(block, axis=-1, out=block)
        block *= decay[:length]
    return filtered


def low_pass_at(values: Floats, time_constant_steps: float, positions: Integers) -> Floats:
    """As `low_pass` from the first value, at these positions. What lies before them takes one product."""
    gain, decay = _factors(time_constant_steps)
    first = int(positions.min())
    steps = min(first, len(gain), int(_FORGOTTEN_AFTER * time_constant_steps))
    initial = values[..., first - steps]
    if steps:
        initial = (initial + values[..., first - steps : first] @ gain[:steps]) * decay[steps - 1]
    return low_pass(values[..., first:], time_constant_steps, initial).take(positions - first, axis=-1)
