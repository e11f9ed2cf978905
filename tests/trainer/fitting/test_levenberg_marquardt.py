import numpy as np
import pytest

from edge.forecasting.network import Network
from trainer.fitting.levenberg_marquardt import jacobian, levenberg_marquardt

RNG = np.random.default_rng(0)
INPUTS = RNG.normal(size=(300, 2))
NOISE = RNG.normal(size=300)


def network_of(widths, flat=None):
    """In float64, with the weights taken in order from `flat`."""
    weights = Network.glorot(widths, np.random.default_rng(1)).weights
    if flat is not None:
        pieces = np.split(flat, np.cumsum([w.size for w in weights.values()])[:-1])
        weights = {
            name: piece.reshape(w.shape) for (name, w), piece in zip(weights.items(), pieces, strict=True)
        }
    return Network({name: w.astype(float) for name, w in weights.items()}, "tanh")


def flattened(network):
    return np.concatenate([w.ravel() for w in network.weights.values()])


def test_the_jacobian_matches_finite_differences():
    widths = (2, 4, 3, 1)
    flat = flattened(network_of(widths)) + 0.1
    outputs = [
        [network_of(widths, flat + d).run(INPUTS)[:, 0] for d in (h, -h)] for h in 1e-6 * np.eye(len(flat))
    ]
    expected = np.array([(up - down) / 2e-6 for up, down in outputs]).T
    assert jacobian(network_of(widths, flat), INPUTS) == pytest.approx(expected, abs=1e-7)


def test_it_finds_the_minimum_that_minpack_finds():
    least_squares = pytest.importorskip("scipy.optimize").least_squares
    widths, targets = (2, 1, 1), 2 * np.tanh(INPUTS @ [0.8, -0.5] + 0.2) + 1 + 0.05 * NOISE
    start = network_of(widths)
    theirs = least_squares(
        lambda w: network_of(widths, w).run(INPUTS)[:, 0] - targets, flattened(start), method="lm"
    )
    ours = levenberg_marquardt(start, (INPUTS, targets), (INPUTS, targets), 100)
    assert ours.run(INPUTS) == pytest.approx(network_of(widths, theirs.x).run(INPUTS), abs=1e-5)


def test_validation_stops_it_before_it_learns_the_noise():
    targets = INPUTS[:, 0] + NOISE
    training, validation = (INPUTS[:40], targets[:40]), (INPUTS[40:], targets[40:])
    stopped, overfitted = (
        levenberg_marquardt(network_of((2, 12, 1)), training, watched, 100)
        for watched in (validation, training)
    )
    errors = [np.mean((one.run(validation[0])[:, 0] - validation[1]) ** 2) for one in (stopped, overfitted)]
    assert errors[0] < 1.5 < errors[1]
