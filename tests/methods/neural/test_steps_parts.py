"""The parts of `neural`, each against a slow oracle."""

import numpy as np
import pytest

from streamuq._jit import kernel
from streamuq.archive.pointers import at
from streamuq.distributions.tailed_steps import KNOTS, LEVELS, MEDIAN
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import history, learning, network, records, regression
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.network import FIRST, HIDDEN, INPUTS, OUTPUTS, SECOND, WEIGHTS
from streamuq.methods.neural.stream_layout import StreamArrays
from streamuq.methods.neural.vectors import WIDTH


@kernel
def predict(weights, inputs, work, knots):
    network.predict(at(weights, 0), at(inputs, 0), INPUTS, at(work, 0), at(knots, 0))


@kernel
def write_gradient(weights, rows, work, out):
    slopes = network.gradient(at(weights, 0), rows, INPUTS, at(work, 0))
    for index in range(WEIGHTS):
        out[index] = slopes[index]


@kernel
def descend(state, slopes, anchor, number, rates):
    network.descend(at(state, 0), at(slopes, 0), at(anchor, 0), (INPUTS, number), rates)


@kernel
def regress(state, terms, targets, weights, kept, penalty, room):
    for row in range(len(targets)):
        regression.add(at(state, 0), at(terms, row * WIDTH), targets[row], weights[row], kept)
        regression.sweep(at(state, 0), penalty, at(room, 0))
    for _ in range(200):
        regression.sweep(at(state, 0), penalty, at(room, 0))
    return regression.fitted(at(state, 0), at(terms, 0))


def slow_quantiles(weights, inputs):
    """The network in numpy, with double floats."""
    hidden = inputs.astype(float)
    for matrix in weights[FIRST:], weights[SECOND:FIRST]:
        hidden = np.maximum(hidden @ matrix.reshape(-1, HIDDEN), 0)
        hidden[:, -1] = 1
    outputs = hidden @ weights[:SECOND].reshape(HIDDEN, OUTPUTS)
    factors = np.exp(2 * np.arcsinh(outputs / 2))
    gaps = (
        np.diff(0.7 * np.log(LEVELS / (1 - LEVELS))) * factors[:, [1]] * factors[:, 2 : KNOTS + 1]
    )
    rising = np.column_stack((np.zeros(len(gaps)), gaps.cumsum(axis=1)))
    return outputs[:, [0]] + rising - rising[:, [MEDIAN]]


def singles(rng, size, shape):
    return rng.normal(0, size, shape).astype(np.float32)


def test_the_network_is_its_matrices(rng):
    weights, inputs, knots = (
        singles(rng, 0.12, WEIGHTS),
        singles(rng, 1, (5, INPUTS)),
        np.empty(KNOTS),
    )
    for row, expected in zip(inputs, slow_quantiles(weights, inputs), strict=True):
        predict(weights, row, np.empty(network.PREDICT_WORK, np.float32), knots)
        assert knots == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("limit", [1e6, 0.8])
def test_the_gradient_is_the_slope_of_the_censored_pinball_loss(limit, rng):
    rows, weights = 8, singles(rng, 0.1, WEIGHTS)
    samples = singles(rng, 1, (rows, network.SAMPLE))
    samples[:, network.FLOOR], samples[:, network.CEILING] = -limit, limit
    samples[:, network.TARGET] = samples[:, network.TARGET].clip(-limit, limit)
    samples[:, network.WEIGHT] = rng.random(rows)
    work = np.zeros(rows * network.ROW_WORK + network.BATCH_WORK, np.float32)
    work[: samples.size], found = samples.ravel(), np.empty(WEIGHTS)
    write_gradient(weights, rows, work, found)

    inputs, targets = samples[:, :INPUTS], samples[:, [network.TARGET]].astype(float)
    knots = slow_quantiles(weights, inputs)
    shares = samples[:, [network.WEIGHT]] / np.maximum(1, (knots[:, [-4]] - knots[:, [3]]) / 4)
    shares = shares * np.maximum(1, np.sqrt(0.1 / np.minimum(LEVELS, 1 - LEVELS)))

    def loss(moved):
        quantiles = slow_quantiles(moved, inputs)
        # A quantile beyond the limit that its outcome lies on is right.
        quantiles = np.where(
            targets <= samples[0, network.FLOOR], quantiles.clip(targets), quantiles
        )
        quantiles = np.where(
            targets >= samples[0, network.CEILING], quantiles.clip(None, targets), quantiles
        )
        return (shares * ((targets < quantiles) - LEVELS) * (quantiles - targets)).sum()

    for index in rng.choice(WEIGHTS, 300):
        nudge = 1e-6 * (np.arange(WEIGHTS) == index)
        slope = (loss(weights + nudge) - loss(weights - nudge)) / 2e-6
        assert found[index] == pytest.approx(slope, rel=1e-3, abs=1e-4)


def test_a_step_is_adams_with_a_pull_and_a_running_mean(rng):
    anchor, state = singles(rng, 1, WEIGHTS), np.zeros(network.LEARNING, np.float32)
    average, current, momentum, variance = np.zeros((4, WEIGHTS))
    for number in range(1, 6):
        slopes = singles(rng, 1, WEIGHTS)
        descend(state, slopes, anchor, float(number), (0.01, 2.0, 0.3))
        momentum, variance = 0.9 * momentum + 0.1 * slopes, 0.995 * variance + 0.005 * slopes**2
        size = np.sqrt(variance / (1 - 0.995**number)) + 1e-3
        current = current + 0.01 * (2 * (anchor - current) - momentum / (1 - 0.9**number) / size)
        average = 0.7 * average + 0.3 * current
    np.testing.assert_allclose(state, np.ravel([average, current, momentum, variance]), atol=1e-5)


def test_the_regression_is_a_weighted_ridge_that_forgets(rng):
    terms, weights = singles(rng, 1, (300, WIDTH)) + singles(rng, 0.5, (300, 1)), rng.random(300)
    targets = terms @ rng.normal(size=WIDTH) + rng.normal(size=300)
    state, room = np.zeros(regression.SINGLES, np.float32), np.empty(WIDTH, np.float32)
    first = regress(state, terms.ravel(), targets, weights, 0.995, 5.0, room)
    weighted = terms.T * weights * 0.995 ** np.arange(300)[::-1]
    expected = np.linalg.solve(weighted @ terms + 5 * np.eye(WIDTH), weighted @ targets)
    assert state[:WIDTH] == pytest.approx(expected, abs=1e-3)
    assert first == pytest.approx(terms[0] @ expected, abs=1e-2)


@pytest.mark.parametrize("best", [-0.5, 0.3, 1.4])
def test_three_losses_give_the_best_share_of_a_parabola(best):
    record = np.zeros(2)
    records.note_losses(record, tuple(7 * (share - best) ** 2 for share in (0, 0.5, 1)), 1.0)
    assert records.gain(record, 0.5, 1e-9) == pytest.approx(np.clip(best, 0, 1))


def test_stacked_shares_are_those_of_least_squares(rng):
    parts, record = rng.normal(size=(200, 2)) + rng.normal(size=(200, 1)), np.zeros(5)
    targets = parts @ [0.6, 0.3] + rng.normal(0, 0.3, 200)
    for pair, target in zip(parts, targets, strict=True):
        records.note_stack(record, tuple(pair), target, 1.0)
    weighted = parts.T * 0.999 ** np.arange(200)[::-1]
    expected = np.linalg.solve(weighted @ parts + 20 * np.eye(2), weighted @ targets + 20 * 0.5)
    assert records.stacked(record, (0.5, 0.5), 20.0) == pytest.approx(expected)


def test_moving_and_widening_keep_the_knots_apart(rng):
    for _ in range(100):
        knots, move = rng.exponential(size=KNOTS).cumsum(), rng.normal(0, 10)
        median = knots[MEDIAN] + move
        records.move_median(knots, move)
        records.widen(knots, tuple(rng.uniform(-0.7, 5, 3)))
        assert knots[MEDIAN] == median
        assert (np.diff(knots) > 0).all()


def taught(x, y, times):
    """A stream that has learned these pairs one by one, by the steps as Python runs them."""
    sizes = s.numbers_for(len(x)), s.HISTORY_ROWS * s.COLUMNS, 1 + 2 * s.HORIZON_ROW, 1
    memory, nothing = StreamArrays(*(np.zeros(size) for size in sizes)), np.empty(0)
    for number, (forecast, outcome, time) in enumerate(zip(x, y, times, strict=True)):
        basis = np.zeros(b.FLOATS)
        basis[[b.COMBINED, b.ADJUSTED, b.CENTRE]] = forecast
        basis[[b.NUMBER, b.TICKET]], basis[b.HORIZON] = number // 2, 1 + number % 2
        basis[b.OUTCOME], basis[b.TIME], b.singles_of(basis)[b.SPREAD] = outcome, time, np.nan
        learning.teach_stream(memory, basis, (nothing, 0), nothing)
    return memory


def summaries_of(memory):
    cells = memory.numbers[s.RANK_CELLS : s.LOCATION_REGRESSION]
    return [*memory.numbers[: s.FIRST_LIMIT], *cells, *memory.horizons]


@pytest.mark.parametrize("n", [3, s.YOUNG, 40, 150])
@pytest.mark.parametrize("step", [3600, np.nan])
def test_a_rebuilt_stream_is_the_one_that_learned_pair_by_pair(n, step, rng):
    x = rng.normal(10, 3, n)
    y, times = x + rng.normal(size=n), step * np.arange(n)
    memory = taught(x, y, times)
    expected = summaries_of(memory)
    history.rebuild(memory)
    assert summaries_of(memory) == expected

    y[n - 2] += 2
    assert history.revise(memory, 1 + (n - 2) % 2, (n - 2) // 2, y[n - 2])
    assert not history.revise(memory, 1, n, 0.0)
    history.rebuild(memory)
    assert summaries_of(memory) == summaries_of(taught(x, y, times)) != expected


def test_the_running_means_are_means_of_the_pairs(rng):
    x = rng.normal(10, 3, 60)
    y = x + rng.uniform(-1, 2, 60)
    numbers = taught(x, y, 3600 * np.arange(60)).numbers
    expected = np.mean([y - x, np.abs(y - x), y, x], axis=1)
    assert numbers[np.array([s.ERRORS, s.SIZES, s.OUTCOMES, s.FORECASTS]) + 4] == pytest.approx(
        expected
    )
    assert numbers[[s.LOWEST, s.HIGHEST, s.LAST_OUTCOME]].tolist() == [y.min(), y.max(), y[-1]]
