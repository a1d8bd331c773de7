import os
import subprocess
import sys
from itertools import groupby
from operator import itemgetter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

from streamuq.archive import chunks, sections, sorted_pairs
from streamuq.archive.sorted_pairs import SortedPairs
from streamuq.archive.window import Window
from tests import oracles
from tests.support import run_with_jit_off

INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT") == "1"
compiled_only = pytest.mark.skipif(INTERPRETED, reason="too slow without the JIT")

SHAPES = {
    "gamma": lambda rng, x: (x, rng.gamma(np.sqrt(x), x.clip(1, 6))),
    "precise": lambda rng, x: (x, x + rng.normal(0, 0.02, len(x))),
    "no signal": lambda rng, x: (x, rng.normal(size=len(x))),
    "inverse": lambda rng, x: (x, -x),
    "u shape": lambda rng, x: (x, np.abs(x - 5)),
    "ties": lambda rng, x: (x.round(), (x + rng.normal(0, 3, len(x))).round()),
    "mostly zero": lambda rng, x: (x.round(1), rng.gamma(x) * (rng.random(len(x)) < 0.2)),
    "one forecast": lambda rng, x: (np.ones_like(x), x),
    "one outcome": lambda rng, x: (x, np.ones_like(x)),
    "rising": lambda rng, x: (np.sort(x), np.sort(x) + rng.normal(size=len(x))),
    "falling": lambda rng, x: (-np.sort(x), rng.normal(size=len(x)) - np.sort(x)),
}


def assert_exact(pairs, x, y, forecast):
    z = np.append(y.min() - 1, np.unique(y))
    crisp, band = pairs.conformal(forecast)
    lower, upper = oracles.band(x, y, forecast, z)
    close = {"rtol": 0, "atol": 1e-12}
    assert_allclose(band.lower(z), lower, **close)
    assert_allclose(band.upper(z), upper, **close)
    assert_allclose(band.thickness, (upper - lower).max(), **close)
    assert_allclose(crisp.cdf(z), oracles.crisp(x, y, forecast, z), **close)
    assert_allclose(pairs.fitted(forecast).cdf(z), oracles.easyuq(x, y, forecast, z), **close)
    assert set(band.points) <= set(y)
    assert (np.diff(band.points) > 0).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 2, 7, 70, 200])
def test_equals_the_oracle_under_inserts_evictions_and_revisions(shape, size):
    rng = np.random.default_rng(size)
    x, y = SHAPES[shape](rng, rng.uniform(0, 10, 2 * size + 20))
    window = Window(size)
    for new in range(len(x)):
        assert window.add(x[new], y[new], 0.0) == new
        if rng.random() < 0.15:
            ticket = rng.integers(max(new - 2 * size, 0), new + 1)
            y[ticket] = rng.choice(y)
            window.revise(ticket, y[ticket])
        if rng.random() < (3 if INTERPRETED else 12) / len(x) or new == len(x) - 1:
            held = slice(max(new + 1 - size, 0), new + 1)
            for forecast in (rng.choice(x), rng.uniform(x.min() - 1, x.max() + 1)):
                assert_exact(window.sorted, x[held], y[held], float(forecast))


def test_chunks_drain_and_refill_in_any_order(rng):
    x, y = SHAPES["ties"](rng, rng.uniform(0, 10, 300))
    pairs = SortedPairs(x, y)
    order = rng.permutation(len(x))
    for gone, index in enumerate(order, 1):
        pairs.change(np.nan, np.nan, x[index], y[index])
        if gone % 37 == 0:
            assert_exact(pairs, x[order[gone:]], y[order[gone:]], 4.5)
    assert pairs.conformal(4.5)[1].thickness == 1
    pairs.change(1.0, 2.0, np.nan, np.nan)
    assert_exact(pairs, np.array([1.0]), np.array([2.0]), 1.0)


def test_chunks_keep_exactly_their_pav_boundaries_and_bands_depend_on_them(rng):
    x, y = SHAPES["gamma"](rng, rng.uniform(0, 10, 300))
    window = Window(200)
    for row in zip(x, y, strict=True):
        window.add(*row, 0.0)
    pairs = window.sorted
    for offset, size, boundaries, *_ in pairs._chunks[: pairs._live].tolist():
        outcomes = pairs._pairs[offset + chunks.ROW :][:size]
        expected = {0, size}
        for z in outcomes:
            fit = isotonic_regression(outcomes <= z, increasing=False).x
            expected |= set(np.flatnonzero(np.diff(fit) < -1e-9) + 1)
        assert {bit for bit in range(64) if boundaries >> bit & 1} == expected
    before = pairs.conformal(5.0)[1].upper(y)
    pairs._chunks[:, chunks.BOUNDARIES] = 1 << pairs._chunks[:, chunks.SIZE]
    assert not np.array_equal(pairs.conformal(5.0)[1].upper(y), before)


@compiled_only
@pytest.mark.parametrize(
    ("shape", "size"),
    [*((shape, 20_000) for shape in SHAPES), ("gamma", 1_000_000), ("no signal", 1_000_000)],
)
def test_large_windows_equal_a_refit(shape, size, rng):
    x, y = SHAPES[shape](rng, rng.uniform(0, 10, size + 500))
    window = Window(size)
    window.extend(x[:size], y[:size], np.zeros(size))
    window.extend(x[size:], y[size:], np.zeros(500))
    x, y, forecast = x[500:], y[500:], np.quantile(x, 0.4)
    band = window.sorted.conformal(float(forecast))[1]
    _, groups, sizes = np.unique(np.append(x, forecast), return_inverse=True, return_counts=True)
    for z in [*rng.choice(y, 4), *rng.choice(band.points, 4)]:
        for indicator, bound in enumerate((band.lower, band.upper)):
            means = np.bincount(groups, np.append(y <= z, indicator)) / sizes
            fit = isotonic_regression(means, weights=sizes, increasing=False).x
            assert bound(z) == pytest.approx(fit[groups[-1]], abs=1e-11)


@pytest.mark.parametrize("shape", SHAPES)
def test_sections_keep_exactly_their_pav_boundaries_through_changes(shape, rng):
    size = 700 if INTERPRETED else 2000
    x, y = SHAPES[shape](rng, rng.uniform(0, 10, 2 * size))
    window, memory = Window(size), np.empty(sections.MEMORY)
    window.extend(x[:size], y[:size], np.zeros(size))
    pairs = window.sorted
    for new in range(size, 2 * size):
        window.add(x[new], y[new], 0.0)
        if rng.random() < (0.002 if INTERPRETED else 0.2) or new == 2 * size - 1:
            sections.refresh(pairs._pairs, pairs._chunks, pairs._live, memory)
    for _, rows in groupby(pairs._chunks[: pairs._live].tolist(), itemgetter(chunks.SECTION)):
        outcomes, found, expected = [], set(), set()
        for offset, length, _, _, wide in rows:
            found |= {len(outcomes) + bit for bit in range(64) if wide >> bit & 1}
            outcomes += pairs._pairs[offset + chunks.ROW :][:length].tolist()
        for z in np.unique(outcomes):
            fit = isotonic_regression(np.array(outcomes) <= z, increasing=False).x
            expected |= set(np.flatnonzero(np.diff(fit) < -1e-9) + 1)
        assert found == expected | {len(outcomes)}


@compiled_only
@pytest.mark.parametrize("shape", SHAPES)
def test_sections_change_no_bit_of_a_band(shape, rng):
    size = 50 * sections.LEAST_CHUNKS
    x, y = SHAPES[shape](rng, rng.uniform(0, 10, size + 3000))
    window = Window(size)
    window.extend(x[:size], y[:size], np.zeros(size))
    for new in range(size, len(x)):
        window.add(x[new], y[new], 0.0)
        if new % 10 == 0:
            window.sorted.conformal(x[new])
    pairs = window.sorted
    assert pairs._live >= sections.LEAST_CHUNKS
    forecasts = [x.min() - 1, *rng.choice(x, 5), *rng.uniform(x.min(), x.max(), 5), x.max() + 1]
    bands = [pairs.conformal(float(forecast))[1] for forecast in forecasts]
    pairs._chunks[:, chunks.WIDE_BOUNDARIES] = pairs._chunks[:, chunks.BOUNDARIES] & ~1
    for forecast, band in zip(forecasts, bands, strict=True):
        plain = pairs.conformal(float(forecast))[1]
        for part in ("points", "_lower", "_upper"):
            assert np.array_equal(getattr(band, part), getattr(plain, part))


def test_a_band_asks_for_more_memory_when_it_runs_out(monkeypatch, rng):
    x, y = SHAPES["no signal"](rng, rng.uniform(0, 10, 400))
    monkeypatch.setattr(sorted_pairs, "_scratch", scratch := sorted_pairs._Scratch())
    monkeypatch.setattr(sorted_pairs, "memory_needed", lambda size: 12 * size + 1400)
    pairs = SortedPairs(x, y)
    short = len(pairs._prepared())
    assert pairs.conformal_many(np.array([5.0]))[0][1].thickness > 0
    assert len(scratch.memory) > short
    assert_exact(pairs, x, y, 5.0)


@compiled_only
@pytest.mark.slow
def test_this_file_passes_with_the_jit_off():
    result = run_with_jit_off(__file__)
    assert result.returncode == 0, result.stdout


@pytest.mark.slow
@compiled_only
def test_compiling_is_announced_and_happens_once(tmp_path):
    def stderr():
        program = "import streamuq; c = streamuq.Calibrator(); c.learn(1, 2); c.predict(1)"
        command = [sys.executable, "-c", program]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, check=True).stderr

    assert stderr().count(b"compiling") == 1
    assert stderr() == b""
