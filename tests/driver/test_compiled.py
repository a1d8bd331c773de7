"""The row driver gives the bits of a `Learner` that is fed the same pairs."""

import threading

import numpy as np
import pytest

from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import Learner
from streamuq.calibration.options import Options
from streamuq.calibration.pool.loans import FLOOR, GAP, SCALE, TERMS, TRUST, Loans
from streamuq.driver import compiled
from streamuq.driver.compiled import is_compiled, predict_tracks
from streamuq.driver.figures import (
    BELOW,
    THROUGH,
    Wanted,
    figures_of,
)
from streamuq.driver.tracks import Tracks
from streamuq.methods.blend.experts import LEVELS
from streamuq.methods.registry import METHODS
from tests.archive.test_kernel import INTERPRETED, SHAPES, compiled_only
from tests.support import run_with_jit_off

COMPILED = [name for name in METHODS if is_compiled(Options(method=name), False)]
WANTED = Wanted(np.array([0.15, 0.85, 0.5, 0.001, 0.25, 0.999]), np.array([0.0, 5.0, -np.inf]))
DRAW = 0.3
KINDS = [
    *SHAPES.values(),
    lambda rng, x: (x * 1e99, rng.choice([-1e100, 0.0, 1.0, 1e100], len(x))),
    lambda rng, x: (x * 1e-300, rng.normal(size=len(x)) * 1e-300),
    lambda rng, x: (x.round(), x.round()),
]


def random_tracks(rng, count, longest, most_carried):
    """Tracks with carried pairs, late outcomes, missing ones, and pairs that come in bursts."""
    starts, pair_starts, pairs, cases, known = [0], [0], [], [], []
    for _ in range(count):
        length, carried = rng.integers(longest + 1), rng.choice([0, rng.integers(most_carried + 1)])
        x = rng.uniform(0, 10, carried + length + 1)
        rows = np.column_stack(KINDS[rng.integers(len(KINDS))](rng, x))[:-1] + 0.0
        burst, delay = rng.choice([1, 1, 7]), rng.integers(3)
        arrived = np.maximum(np.arange(length) // burst * burst - delay, 0)
        known.append(pair_starts[-1] + carried + arrived)
        pairs.append(rows)
        cases.append(rows[carried:])
        starts.append(starts[-1] + length)
        pair_starts.append(pair_starts[-1] + len(rows))
    forecasts, outcomes = np.vstack(cases).T
    outcomes[rng.random(len(outcomes)) < 0.1] = np.nan
    rows = np.pad(np.vstack(pairs), ((0, 0), (0, 2)))
    offsets = np.array(starts), np.array(pair_starts)
    return Tracks(*offsets, rows, forecasts, outcomes, np.concatenate(known))


def random_loans(rng, count):
    terms = rng.uniform(0, 1, (5, TERMS))
    terms[:, SCALE], terms[:, TRUST] = rng.uniform(0, 3, 5), rng.uniform(0, 1, 5)
    terms[:3, FLOOR], terms[:3, GAP] = -np.inf, 0
    shapes = np.sort(rng.normal(size=(2, len(LEVELS))))
    return Loans(rng.integers(-1, 5, count), terms, rng.integers(2, size=5), shapes)


def by_learners(options, tracks, loans):
    figures = np.empty((len(tracks.forecasts), WANTED.width))
    for track, learned in enumerate(tracks.pair_starts[:-1]):
        learner = Learner(options)
        for index in range(*tracks.starts[track : track + 2]):
            for forecast, outcome, *_ in tracks.pairs[learned : tracks.known[index]].tolist():
                learner.learn(Inputs(forecast), outcome, 0.0, None)
            learned = tracks.known[index]
            prediction = learner.predict(Inputs(tracks.forecasts.item(index)), loan=loans.of(index))
            figures_of(prediction, tracks.outcomes[index], WANTED, lambda: DRAW, figures[index])
    return figures


def with_pit(figures):
    pit = figures[:, BELOW] + DRAW * (figures[:, THROUGH] - figures[:, BELOW])
    figures[:, BELOW] = figures[:, THROUGH] = pit
    return figures


def assert_equals_learners(options, tracks, loans, threads=1):
    reports = []

    def report(count):
        reports.append((count, threading.get_ident()))

    found = predict_tracks(options, tracks, loans, WANTED, threads, report)
    np.testing.assert_array_equal(with_pit(found), with_pit(by_learners(options, tracks, loans)))
    assert sum(count for count, _ in reports) == len(found)
    assert {thread for _, thread in reports} <= {threading.get_ident()}


@pytest.mark.parametrize("method", COMPILED)
@pytest.mark.parametrize("seed", range(4 if INTERPRETED else 40))
def test_tracks_equal_learners(method, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(compiled, "_WORK_PER_CALL", int(rng.choice([0, 500, 10**6])))
    monkeypatch.setattr(compiled, "_LEAST_WORK", int(rng.choice([1, 5000])))
    monkeypatch.setattr(compiled, "_MOST_INSERTED", int(rng.choice([20, 10**6])))
    options = Options(
        window=[1000, 3, 130, 30, 1, 2, 70][seed % 7],
        method=method,
        bounds=[(None, None), (0, None), (None, 5), (2, 6)][rng.integers(4) * (seed % 3 > 0)],
        bins=[None, 1, 3, 40][rng.integers(4)] if method in ("residual", "binning") else None,
        band=bool(seed % 4 < 3),
    )
    if not is_compiled(options, False):
        options = Options(options.window, method, band=options.band)
    tracks = random_tracks(rng, *((3, 12, 200) if INTERPRETED else (5, 90, 300)))
    pooled = seed % 2 and is_compiled(options, True)
    count = len(tracks.forecasts)
    loans = random_loans(rng, count) if pooled else Loans.none(count)
    assert_equals_learners(options, tracks, loans, int(rng.integers(1, 4)))


def one_track(rng, carried, length):
    x, y = SHAPES["gamma"](rng, rng.uniform(0, 10, carried + length))
    offsets, rows = (np.array([0, length]), np.array([0, len(x)])), np.column_stack((x, y, x, x))
    return Tracks(*offsets, rows, x[carried:], y[carried:], np.arange(carried, len(x)))


@compiled_only
@pytest.mark.parametrize("window", [25_000, 130_000])
def test_windows_with_sections_equal_a_learner(window, rng):
    assert_equals_learners(Options(window), one_track(rng, window - 20, 60), Loans.none(60), 2)


@pytest.mark.parametrize("method", ["conformal-idr", "easyuq"])
def test_a_range_asks_for_more_memory_when_it_runs_out(method, monkeypatch, rng):
    sizes, allocate = [], compiled.aligned_memory
    monkeypatch.setattr(compiled, "memory_needed", lambda size: 4 * size + 1400)
    monkeypatch.setattr(compiled, "aligned_memory", lambda n: sizes.append(n) or allocate(n))
    assert_equals_learners(Options(method=method), one_track(rng, 900, 2), Loans.none(2))
    assert sizes[-1] >= 2 * sizes[-2]


@compiled_only
@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_stops_the_run_and_leaves_no_thread(threads, monkeypatch, rng):
    tracks, before, tasks, make = (
        one_track(rng, 0, 200_000),
        threading.active_count(),
        [],
        compiled._task,
    )

    def noted(*arguments):
        tasks.append(task := make(*arguments))
        task.scales[:] = np.nan
        return task

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(compiled, "_task", noted)
    with pytest.raises(KeyboardInterrupt):
        predict_tracks(Options(), tracks, Loans.none(200_000), WANTED, threads, interrupt)
    assert threading.active_count() == before
    assert np.isnan(tasks[0].scales).mean() > 0.5


@pytest.mark.parametrize(
    "options",
    [
        {"max_age": 10},
        {"half_life": 10},
        {"smooth": True},
        {"slope": 1},
        {"slope": "auto"},
        {"method": "smooth-easyuq"},
        {"method": "adaptive"},
        {"method": "auto"},
        {"method": "binning", "bins": "isotonic"},
        {"method": "gaussian", "bounds": (0, None)},
    ],
)
def test_what_is_not_compiled(options):
    assert not is_compiled(Options(**options), False)


@compiled_only
@pytest.mark.slow
def test_this_file_passes_with_the_jit_off():
    result = run_with_jit_off(__file__)
    assert result.returncode == 0, result.stdout
