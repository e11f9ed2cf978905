"""Adam for the default method's networks, with the result of `Network.gradients` and `Adam.step` in less time.

All weights lie in one vector, and one product gives every member's first layer and linear path.
"""

import math

import numpy as np

from edge.core.series import Floats
from edge.forecasting.network import ADAM_BETA1, ADAM_BETA2, ADAM_EPSILON, Network
from edge.forecasting.state import State

_TIDY_EVERY = 64  # steps; a dead neuron's moments decay into denormal numbers, which are slow


class PackedDescent:
    """For two hidden ReLU layers and a linear path. It works on a copy, which `weights` unpacks."""

    def __init__(self, network: Network, huber_delta: float, weight_decay: float) -> None:
        self._huber_delta, self._weight_decay = huber_delta, weight_decay
        self._names = tuple(network.weights)
        members, inputs, first = network.weights["kernel0"].shape
        second, entries = network.weights["kernel1"].shape[2], members * (first + 1)
        # Rows are outputs. The three kernels come first, since only they decay.
        shapes = [(entries, inputs), (members, second, first), (members, 1, second)]
        shapes += [(entries, 1), (members, second, 1)]
        self._decaying = sum(map(math.prod, shapes[:3]))
        vectors = np.zeros((4, sum(map(math.prod, shapes))), np.float32)
        self._vector, self._gradient, self._mean, self._variance = vectors
        self._layers, self._slopes = _pieces(self._vector, shapes), _pieces(self._gradient, shapes)
        self._members, self._hidden, self._steps = members, members * first, 0
        for name, view in self._views().items():
            view[...] = network.weights[name]

    def _views(self) -> State:
        """Of the vector, shaped as in `Network.weights`."""
        entry, middle, last, entry_bias, middle_bias = self._layers
        members, hidden = self._members, self._hidden
        return {
            "kernel0": entry[:hidden].reshape(members, -1, entry.shape[1]).swapaxes(1, 2),
            "bias0": entry_bias[:hidden].reshape(members, 1, -1),
            "kernel1": middle.swapaxes(1, 2),
            "bias1": middle_bias.swapaxes(1, 2),
            "kernel2": last.swapaxes(1, 2),
            "bias2": entry_bias[hidden:, None],
            "skip": entry[hidden:, :, None],
        }

    def weights(self) -> State:
        views = self._views()
        return {name: views[name].copy() for name in self._names}

    def run(self, inputs: Floats) -> Floats:
        """The members' mean for each row."""
        return self._forward(inputs)[2].sum(axis=0) / self._members

    def _forward(self, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        entry, middle, last, entry_bias, middle_bias = self._layers
        sums = entry @ inputs.T
        sums += entry_bias
        first = sums[: self._hidden].reshape(self._members, -1, len(inputs))
        second = middle @ np.maximum(first, 0, out=first)
        second += middle_bias
        return first, second, (last @ np.maximum(second, 0, out=second))[:, 0] + sums[self._hidden :]

    def step(self, inputs: Floats, targets: Floats, rate: float) -> None:
        """Both are in float32."""
        self._find_gradient(inputs, targets)
        self._steps += 1
        # The moments are kept as sums, and their factors go into the rate.
        gradient, mean, variance, root = self._gradient, self._mean, self._variance, (1 - ADAM_BETA2) ** 0.5
        mean *= ADAM_BETA1
        mean += gradient
        variance *= ADAM_BETA2
        variance += np.square(gradient, out=gradient)
        change = np.sqrt(variance, out=gradient)
        change += ADAM_EPSILON / root
        np.divide(mean, change, out=change)
        unbiasing = (1 - ADAM_BETA2**self._steps) ** 0.5 / (1 - ADAM_BETA1**self._steps)
        change *= rate * unbiasing * (1 - ADAM_BETA1) / root
        self._vector[: self._decaying] *= 1 - rate * self._weight_decay
        self._vector -= change
        if not self._steps % _TIDY_EVERY:
            mean[np.abs(mean) < 1e-20] = 0

    def _find_gradient(self, inputs: Floats, targets: Floats) -> None:
        entry, middle, last = self._layers[:3]
        to_entry, to_middle, to_last, to_entry_bias, to_middle_bias = self._slopes
        first, second, errors = self._forward(inputs)
        errors -= targets
        at_entry = np.empty((len(entry), len(inputs)), np.float32)
        errors = np.minimum(np.maximum(errors, -self._huber_delta, out=errors), self._huber_delta, out=errors)
        at_output = np.multiply(errors, 2 / len(inputs), out=at_entry[self._hidden :])[:, None]
        np.matmul(at_output, second.swapaxes(1, 2), out=to_last)
        at_second = last.swapaxes(1, 2) * at_output
        at_second *= second > 0
        ones = np.ones((len(inputs), 1), np.float32)
        np.matmul(at_second, first.swapaxes(1, 2), out=to_middle)
        np.matmul(at_second, ones, out=to_middle_bias)
        at_first = np.matmul(
            middle.swapaxes(1, 2), at_second, out=at_entry[: self._hidden].reshape(first.shape)
        )
        at_first *= first > 0
        np.matmul(at_entry, inputs, out=to_entry)
        np.matmul(at_entry, ones, out=to_entry_bias)


def _pieces(vector: Floats, shapes: list[tuple[int, ...]]) -> list[Floats]:
    pieces = []
    for shape in shapes:
        size = math.prod(shape)
        pieces.append(vector[:size].reshape(shape))
        vector = vector[size:]
    return pieces
