"""The blend's kernels against plain numpy, in every bit."""

import numpy as np
import pytest

from streamuq._stored import pack
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.options import Options
from streamuq.methods import registry
from streamuq.methods.blend.cycles import peak_scores
from streamuq.methods.blend.experts import LEVELS
from streamuq.methods.blend.gaps import gap_above
from streamuq.methods.blend.small_samples import ENOUGH, student, widen


def plainly_widened(quantiles, errors, forecast, waiting):
    n = len(errors)
    independent = max(n / (1 + min(waiting, 8) / 2), 1.0)
    centre = np.median(errors) * independent / (independent + 3)
    sizes = np.sort(np.abs(errors - centre))
    if n > 4 and (usual := sizes[(3 * n - 1) // 4]):
        sizes = np.minimum(sizes, 8 * usual)
    scale = np.sqrt((sizes * sizes).sum() / n * (1 + 2.5 / (independent + 3)))
    gaps = forecast + centre + scale * student(round(2 * independent) + 1) - quantiles
    weight = 25 / (25 + max(n - 4, 0)) * max(1 - n / 120, 0)
    outward = gaps * np.sign(LEVELS - 0.5) > 0
    beyond = (1 - n * np.minimum(LEVELS, 1 - LEVELS) / 2) * outward * (1 - n / ENOUGH)
    return quantiles + np.maximum(beyond, weight) * gaps


def test_widening():
    rng = np.random.default_rng(0)
    for n in range(1, ENOUGH):
        for errors in (rng.standard_cauchy(n), rng.poisson(0.2, n) * 1.0):
            quantiles = np.sort(rng.normal(3, 2, len(LEVELS)))
            expected = plainly_widened(quantiles, errors, 3.0, n % 11).clip(0, 9)
            widen(quantiles, errors, errors.argsort(), 3.0, n % 11, (0.0, 9.0))
            assert quantiles.tolist() == expected.tolist()


def test_the_gap_above_the_least_outcome():
    rng = np.random.default_rng(0)
    for size in [*range(12)] * 20:
        rows = rng.poisson(1, (size, 2)) / 2
        values, counts = np.unique(rows[rows[:, 1] > 0.5, 1], return_counts=True)
        assert gap_above(0.5, rows, 1) == (values[0] - 0.5 if counts[:1].sum() > 1 else 0)
        assert gap_above(-np.inf, rows, 1) == 0


@pytest.mark.parametrize("size", [6, 16, 25, 400])
def test_the_scores_of_periods(size):
    alike = np.random.default_rng(size).uniform(-1, 1, size)
    periods = np.arange(2, size // 3 + 1)[:, None]
    inside = periods * np.arange(2, 10) < size
    lags = np.where(inside, periods * np.arange(1, 9), periods)
    sums, reach = alike.cumsum(), np.minimum(periods // 2, 12)
    around = (sums[lags + reach] - sums[lags - reach] + alike[lags - reach] - alike[lags]) / reach
    peaks = ((alike[lags] - around / 2) * inside).sum(axis=1)
    expected = peaks / np.sqrt(inside.sum(axis=1).clip(1)) / np.sqrt((1 + 0.5 / reach[:, 0]) / 50)
    assert peak_scores(alike, sums, size // 3, 50).tolist() == expected.tolist()


@pytest.mark.parametrize("name", ["adaptive", "auto"])
def test_learning_without_an_undo_gives_the_same_state_and_spares_an_earlier_one(name):
    pairs = np.random.default_rng(0).normal(size=(60, 2)).tolist()

    def final_state(undo):
        method = registry.build(Options(method=name))
        for forecast, outcome in pairs:
            before = method.state()
            packed = pack(before)
            method.learn(forecast, outcome, 0.0, method.fit(forecast).memo, undo)
            assert pack(before) == packed
        return pack(method.state())

    assert final_state(UNRECORDED) == final_state(Undo())
