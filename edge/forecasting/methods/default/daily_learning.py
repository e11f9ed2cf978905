"""The default method's networks, and the few steps they take each day on the gateway."""

import numpy as np

from edge.core.series import Floats
from edge.forecasting.methods.default.input_layout import INPUT_NAMES
from edge.forecasting.methods.default.packed_descent import PackedDescent
from edge.forecasting.network import Network
from edge.forecasting.seeded_random import SeededRandom

MEMBERS, HIDDEN_WIDTHS = 3, (48, 24)
BATCH_ROWS, HUBER_DELTA, WEIGHT_DECAY = 128, 0.4, 0.35
DAILY_STEPS, DAILY_RATE = 7, 7e-4
# A model that starts from nothing takes more and larger steps at first.
SELF_TEACHING_STEPS, SELF_TEACHING_RATE = 60, 1e-3
CHECK_ROWS, TOLERATED_GROWTH = 128, 1.05
REPLAY_CAPACITY, REPLAYED_ROWS = 1536, 256


def new_network(input_count: int, rng: SeededRandom) -> Network:
    """It starts out forecasting the usual load for the time of day."""
    network = Network.glorot((input_count, *HIDDEN_WIDTHS, 1), rng, MEMBERS)
    network.weights[f"kernel{len(HIDDEN_WIDTHS)}"] *= 0.1
    network.weights["skip"] = np.zeros((MEMBERS, input_count, 1), np.float32)
    network.weights["skip"][:, INPUT_NAMES.index("daily_load.like_days")] = 1
    return network


def update_network(
    network: Network, recent: Floats, replay: Floats, self_teaching: bool, rng: SeededRandom
) -> bool:
    """Steps on recent days and older seasons; undone, returning False, if the error on other such rows grows.

    A row is its inputs followed by its scaled load.
    """
    replayed = replay[rng.integers(len(replay), size=min(len(replay), REPLAYED_ROWS))]
    rows = np.concatenate([recent, replayed], dtype=np.float32)
    order, descent = rng.permutation(len(rows)), PackedDescent(network, HUBER_DELTA, WEIGHT_DECAY)
    check = rows[order[:CHECK_ROWS]]

    def error() -> float:
        return float(np.square(descent.run(check[:, :-1]) - check[:, -1]).sum()) / len(check)

    error_before = error()
    steps, rate = (SELF_TEACHING_STEPS, SELF_TEACHING_RATE) if self_teaching else (DAILY_STEPS, DAILY_RATE)
    for step, numbers in enumerate(np.resize(order[CHECK_ROWS:], (steps, BATCH_ROWS))):
        batch = rows[numbers]
        descent.step(batch[:, :-1], batch[:, -1], rate * min(1, 5 * (step + 1) / steps, 2 - 2 * step / steps))
    if is_kept := error() <= TOLERATED_GROWTH * error_before + 1e-4:
        network.weights = descent.weights()
    return is_kept


def remembered(replay: Floats, rows: Floats, rng: SeededRandom) -> Floats:
    """The sample of older seasons with new rows in it. Once full, they replace random old ones, in place."""
    room = REPLAY_CAPACITY - len(replay)
    if room > 0:
        return np.concatenate([replay, rows[:room].astype(np.float16)])
    replay[rng.integers(len(replay), size=len(rows))] = rows
    return replay
