"""Each algorithm against something independent of it."""

import numpy as np
import pytest

from edge.forecasting.autocorrelation import ErrorAutocorrelation, expected_errors
from edge.forecasting.low_pass import low_pass, low_pass_at
from edge.forecasting.methods.default.correction import Correction
from edge.forecasting.methods.default.daily_learning import new_network
from edge.forecasting.methods.default.input_layout import INPUT_NAMES
from edge.forecasting.methods.default.packed_descent import PackedDescent
from edge.forecasting.methods.default.ridge import Ridge
from edge.forecasting.mixing import RULES, Ewa, FixedShare, MlPoly
from edge.forecasting.network import Adam, Network
from edge.forecasting.seeded_random import SeededRandom
from edge.forecasting.state import has_lost_finiteness


def test_the_correction_matches_a_worked_example_of_equations_1_and_2():
    # Errors 1..6: mean 3.5, variance 35/12. Lag 1 has five pairs with products 3.75, 0.75, -0.25, 0.75, 3.75;
    # lag 2 has four with 1.25, -0.75, -0.75, 1.25. The last four errors average 4.5.
    errors = np.arange(1.0, 7.0)
    autocorrelation = ErrorAutocorrelation(2)
    autocorrelation.add(errors)
    assert autocorrelation.coefficients() == pytest.approx([1, 0.6, 3 / 35])
    assert expected_errors(errors[-4:], autocorrelation.coefficients(), 2) == pytest.approx([2.7, 13.5 / 35])


def test_errors_added_day_by_day_with_gaps_give_the_autocorrelation_of_them_all():
    errors = low_pass(np.random.default_rng(0).normal(size=600), 5, 0.0) + 0.3
    errors[100:130] = np.nan
    autocorrelation = ErrorAutocorrelation(30)
    for day in errors.reshape(-1, 24):
        autocorrelation.add(day)
    centred = errors - np.nanmean(errors)
    direct = [np.nanmean(centred[:-lag] * centred[lag:]) / np.nanvar(errors) for lag in range(1, 31)]
    assert autocorrelation.coefficients()[1:] == pytest.approx(direct)


def test_the_fitted_correction_recovers_how_errors_persist():
    rng, leads, correction = np.random.default_rng(0), np.tile(np.arange(24), 8), Correction(step_h=1)
    for _ in range(100):
        latest = np.repeat(rng.normal(size=(2, 8)), 24, axis=1)
        correction.learn(
            latest, leads, 0.6 * np.exp(-leads / 12) * latest[0] + rng.normal(0, 0.3, len(leads))
        )
    found = correction.expected_errors(np.array([[1.0], [0.0]]), np.arange(24))
    assert found == pytest.approx(0.6 * np.exp(-np.arange(24) / 12), abs=0.05)


def test_random_draws_match_splitmix64s_published_outputs_and_are_evenly_spread():
    draws = SeededRandom(1234567)
    assert [*draws.bits(2).tolist(), *draws.bits(1).tolist()] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]
    normal = draws.standard_normal(100_000)
    assert [normal.mean(), normal.std(), (normal**4).mean() / 3] == pytest.approx([0, 1, 1], abs=0.03)
    assert np.bincount(draws.integers(4, 40_000)) == pytest.approx(10_000, rel=0.03)
    assert sorted(draws.permutation(50).tolist()) == list(range(50))
    assert abs(np.corrcoef(SeededRandom(0, 1).random(10_000), SeededRandom(0, 2).random(10_000))[0, 1]) < 0.03


def test_the_filter_matches_its_recursion_across_blocks():
    values, level, expected = np.random.default_rng(0).normal(5, 3, 5000), 2.0, []
    for value in values:
        level += (1 - np.exp(-1 / 4)) * (value - level)
        expected.append(level)
    assert low_pass(values, 4, 2.0) == pytest.approx(expected)


@pytest.mark.parametrize("first", [0, 1, 40, 900])
def test_the_filter_at_some_positions_matches_the_whole_filter(first):
    values, positions = np.random.default_rng(0).normal(5, 1, (2, 1000)), np.array([999, first, first + 7])
    whole = low_pass(values, 24, values[:, 0])
    np.testing.assert_allclose(low_pass_at(values, 24, positions), whole[:, positions], rtol=1e-6)


def test_the_ridge_expert_recovers_a_linear_load_and_sits_out_without_its_inputs():
    rng, flags = np.random.default_rng(0), [name.endswith("missing") for name in INPUT_NAMES]
    inputs = np.where(flags, 0, rng.normal(size=(3000, len(INPUT_NAMES)))).astype(np.float32)
    slopes, ridge = rng.normal(0, 0.2, len(INPUT_NAMES)), Ridge.empty(len(INPUT_NAMES))
    ridge.learn(inputs[100:], inputs[100:] @ slopes, days=200)
    inputs[0, INPUT_NAMES.index("temperature_c.missing")] = 1
    assert np.isnan(ridge.predict(inputs[:100])[0])
    assert ridge.predict(inputs[1:100]) == pytest.approx(inputs[1:100] @ slopes, abs=0.05)


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_gradients_match_finite_differences(activation):
    rng = np.random.default_rng(0)
    network = Network.glorot((4, 5, 3, 1), rng, members=2, activation=activation)
    network.weights["skip"] = np.zeros((2, 4, 1))
    network.weights = {name: w + rng.normal(0, 0.1, w.shape) for name, w in network.weights.items()}
    inputs, targets = rng.normal(size=(16, 4)), rng.normal(size=16)
    for name, gradient in network.gradients(inputs, targets).items():
        for index in np.ndindex(gradient.shape):
            losses = []
            for change in (1e-6, -2e-6):
                network.weights[name][index] += change
                losses.append(((network.run(inputs) - targets[:, None]) ** 2).mean(axis=0).sum())
            network.weights[name][index] += 1e-6
            assert gradient[index] == pytest.approx((losses[0] - losses[1]) / 2e-6, abs=1e-5)


def test_the_packed_descent_takes_the_steps_of_plain_gradients_and_adam():
    rng, network = np.random.default_rng(0), new_network(len(INPUT_NAMES), SeededRandom(0))
    packed, adam = PackedDescent(network, huber_delta=0.4, weight_decay=0.35), Adam(network)
    for _ in range(5):
        inputs = rng.standard_normal((64, network.input_count), np.float32)
        targets = rng.standard_normal(64, np.float32)
        packed.step(inputs, targets, rate=0.01)
        adam.step(network.gradients(inputs, targets, 0.4), 0.01, weight_decay=0.35)
    for name, weights in packed.weights().items():
        np.testing.assert_allclose(weights, network.weights[name], atol=3e-4, err_msg=name)
    np.testing.assert_allclose(packed.run(inputs), network.run(inputs).mean(axis=1), atol=1e-3)


EVEN = np.array([0.5, 0.5])
ADVICE, OUTCOME = np.array([[1.0], [3.0]]), np.array([1.0])  # losses 0 and 4; the even mix loses 1


def test_the_three_rules_match_worked_examples():
    ewa, shared, poly = Ewa(EVEN, rate=0.5), FixedShare(EVEN, rate=0.5, share=0.2), MlPoly(EVEN)
    for rule in (ewa, shared, poly):
        rule.update(ADVICE, OUTCOME)
    best = 1 / (1 + np.exp(-2))
    assert ewa.weights() == pytest.approx([best, 1 - best])
    assert shared.weights() == pytest.approx([0.1 + 0.8 * best, 0.1 + 0.8 * (1 - best)])
    assert poly.weights() == pytest.approx([1, 0])
    # The mix now loses 9 and the experts 9 and 1: regrets (1, -3) + (0, 8), their squares (1, 9) + (0, 64).
    poly.update(ADVICE, np.array([4.0]))
    assert poly.weights()[0] / poly.weights()[1] == pytest.approx((1 / 2) / (5 / 74))


@pytest.mark.parametrize("name", RULES)
def test_an_expert_that_sits_out_gets_no_weight_and_the_best_one_wins(name):
    rng, rule = np.random.default_rng(0), RULES[name](np.full(3, 1 / 3))
    for _ in range(60):
        outcomes = rng.normal(size=24)
        rule.update(outcomes + rng.normal(size=(3, 24)) * [[2], [0.3], [2]], outcomes)
    assert rule.weights()[1] > 0.85
    mixed = rule.combine(np.array([[5.0, np.nan], [np.nan, np.nan], [np.nan, np.nan]]))
    assert mixed[0] == pytest.approx(5) and np.isnan(mixed[1])


def test_fixed_share_finds_a_new_best_expert_sooner_than_ewa():
    rules = [Ewa(EVEN), FixedShare(EVEN)]
    for outcome in [1.0] * 50 + [3.0] * 12:
        for rule in rules:
            rule.update(ADVICE, np.array([outcome]))
    assert rules[0].weights()[1] < 0.1 and rules[1].weights()[1] > 0.9


@pytest.mark.parametrize("kind", [np.float16, np.float64])
@pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf])
def test_state_that_stops_being_finite_is_noticed(kind, wrong):
    sound, spoilt = ({"rows": np.array([0, -65504, last], kind)} for last in (65504, wrong))
    assert has_lost_finiteness(sound, spoilt)
    assert not has_lost_finiteness(sound, sound) and not has_lost_finiteness(spoilt, spoilt)
