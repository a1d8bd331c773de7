"""A table gives the bits that an `Engine` gives when it is sent the same rows by the rule."""

import os
from itertools import product

import numpy as np
import pandas as pd
import pytest

from streamuq import Engine, backtest, calibrate
from streamuq.columns import sorting
from streamuq.methods.registry import METHODS
from tests.support import run_with_jit_off, slow_unless

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEVELS = [0.02, 0.3, 0.5, 0.9]
FIGURES = [
    *("n", *(f"q{level}" for level in LEVELS), "low", "high"),
    *("band_low", "band_high", "thickness", "epistemic", "crps", "pit"),
]
START, DAY = 1_700_006_400, 86_400
JIT_IS_OFF = bool(os.environ.get("NUMBA_DISABLE_JIT"))


def random_table(rng, runs):
    """With horizons, gaps, ties among the values and missing outcomes, and shuffled."""
    digits, horizons = rng.choice([0, 6]), [[1], [1, 2, 4]][rng.integers(2)]
    truth = {key: rng.gamma(2) for key in product("abc", range(runs + 5))}
    rows = [
        (stream, issued, issued + ahead, truth[stream, issued + ahead])
        for stream, issued, ahead in product("abc", range(runs), horizons)
        if rng.random() < 0.85 and (stream != "c" or issued > runs // 2)
    ]
    table = pd.DataFrame(rows, columns=["stream", "cutoff", "time", "outcome"])
    for name in ("forecast", "other"):
        table[name] = (table["outcome"] + rng.normal(size=len(table))).round(digits)
    lost = {key for key in truth if rng.random() < 0.05}
    is_lost = [key in lost for key in zip(table["stream"], table["time"], strict=True)]
    table["outcome"] = table["outcome"].round(digits).mask(is_lost)
    table["kind"] = rng.choice(["u", "v"], len(table))
    return table.sample(frac=1, random_state=rng).reset_index(drop=True)


def dated(table):
    days = {n: pd.to_datetime(START + DAY * table[n], unit="s") for n in ("cutoff", "time")}
    return table.assign(**days)


def by_engine(table, delay, members=None, features=None, quantiles=None, **settings):
    engine, figures, places = Engine(levels=LEVELS, **settings), {}, {}
    known = table.dropna(subset="outcome").drop_duplicates(["stream", "time"])
    steps = [(row.time + delay, 0, row.time, row.stream, row) for row in known.itertuples()]
    steps += [(row.cutoff, 1, row.stream, row.time, row) for row in table.itertuples()]
    for _, is_forecast, *_, row in sorted(steps, key=lambda step: step[:4]):
        time = float(START + DAY * row.time)
        event = {
            "stream": row.stream,
            "id": f"{pd.Timestamp(time, unit='s'):%Y-%m-%d}",
            "time": time,
        }
        if not is_forecast:
            for score in engine.handle(event | {"type": "outcome", "value": row.outcome}):
                if score["type"] == "score":
                    place = places[row.stream, row.time, score["horizon"]]
                    figures[place][-2:] = score["crps"], score["pit"]
            continue
        event |= {"type": "forecast", "value": row.forecast, "horizon": row.time - row.cutoff}
        event["members"] = members and {name: getattr(row, name) for name in members}
        event["features"] = features and {name: getattr(row, name) for name in features}
        given = {level: getattr(row, name) for level, name in (quantiles or {}).items()}
        event["quantiles"] = {level: value for level, value in given.items() if value == value}
        reply = engine.handle(event)[0]
        low, high = reply["band_interval"] or (np.nan, np.nan)
        band = -np.inf if low is None else low, np.inf if high is None else high
        figures[row.Index] = [reply["n"], *reply["quantiles"], *reply["interval"], *band]
        figures[row.Index] += [reply["thickness"], reply["epistemic"], np.nan, np.nan]
        places[row.stream, row.time, reply["horizon"]] = row.Index
    return pd.DataFrame.from_dict(figures, "index", columns=FIGURES).sort_index()


def assert_equal(found, expected):
    def comparable(table):
        numbers = table[FIGURES].drop(columns="epistemic").astype(float)
        return numbers.assign(epistemic=table["epistemic"].fillna("").astype(str))

    pd.testing.assert_frame_equal(comparable(found), comparable(expected), check_exact=True)


def calibrated(table, delay, run=calibrate, **keywords):
    return run(dated(table), forecast="forecast", delay=delay, levels=LEVELS, **keywords)


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a small table goes through the disk, in a dozen blocks."""
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(sorting, "_PIECES", 4)


@pytest.mark.parametrize("seed", slow_unless([0, 1], range(2 if JIT_IS_OFF else 6)))
@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, seed, request):
    rng = np.random.default_rng([seed, *method.encode()])
    table, delay = random_table(rng, 8 if JIT_IS_OFF else 25), int(rng.choice([0, 2]))
    settings = {"method": method, "pool": [None, "all"][seed % 2], "window": rng.choice([7, 99])}
    settings |= {"bounds": [None, (0, None), (0.5, 4)][rng.integers(3)], "band": seed != 2}
    if rng.random() < 0.5:
        request.getfixturevalue("small_blocks")
    assert_equal(calibrated(table, delay, **settings), by_engine(table, delay, **settings))


RARE = [
    {"method": "easyuq", "max_age": "9d"},
    {"method": "auto", "max_age": "9d", "half_life": 5},
    {"method": "conformal-idr", "slope": "auto", "band": False},
    {"method": "residual", "smooth": True, "bins": 2},
    {"method": "binning", "bins": "isotonic"},
    {"method": "residual", "members": ["forecast", "other"]},
    {"method": "gaussian", "features": ["kind"], "window": 6},
    {"method": "residual", "max_waiting": 50},
    {"method": "neural", "members": ["forecast", "other"], "features": ["kind", "other"]},
    {"method": "neural", "members": ["other"], "max_age": "9d", "band": False},
    {"method": "neural", "streams": {"a": {"bounds": [0, 3]}, "b": {"method": "auto"}}},
    {"method": "neural", "max_waiting": 50},
    {"method": "lspm", "streams": {"b": {"method": "auto", "seed": 3}, "c": {"pool": "own"}}},
]


@pytest.mark.skipif(JIT_IS_OFF, reason="they add no compiled step")
@pytest.mark.parametrize("settings", RARE, ids=str)
def test_rare_settings(settings, rng, small_blocks):
    table, settings = random_table(rng, 25), settings | {"pool": "all"}
    assert_equal(calibrated(table, 1, **settings), by_engine(table, 1, **settings))


@pytest.mark.parametrize("pool", [None, "all"])
@pytest.mark.parametrize("method", slow_unless(["conformal-idr", "residual", "neural"], METHODS))
def test_counts(method, pool, rng):
    table = random_table(rng, 8 if JIT_IS_OFF else 25)
    table["outcome"] = (table["outcome"] * table["stream"].map({"a": 1, "b": 5, "c": 900})).round()
    settings = {"method": method, "pool": pool, "support": "counts"}
    assert_equal(calibrated(table, 1, **settings), by_engine(table, 1, **settings))


@pytest.mark.skipif(JIT_IS_OFF, reason="they add no compiled step")
@pytest.mark.parametrize("more", [{}, {"members": ["forecast", "other"], "features": ["kind"]}])
def test_probabilities(more, rng, small_blocks):
    table = random_table(rng, 25)
    table[["forecast", "other"]] = (table[["forecast", "other"]] / 4).clip(0, 1)
    table["outcome"] = (table["outcome"] > 2).astype(float).mask(table["outcome"].isna())
    settings = {"method": "auto", "support": "binary", **more}
    assert_equal(calibrated(table, 1, **settings), by_engine(table, 1, **settings))


GIVEN = [
    {"method": "residual", "pool": "all"},
    {"method": "neural", "pool": "all", "support": "counts"},
    {"method": "gaussian", "pool": None, "bounds": (0, None)},
    {"method": "residual", "pool": "all", "streams": {"b": {"method": "neural", "coverage": 0.5}}},
]


@pytest.mark.parametrize("settings", GIVEN[: 1 if JIT_IS_OFF else None], ids=str)
def test_given_quantiles(settings, rng, small_blocks):
    table = random_table(rng, 8 if JIT_IS_OFF else 40)
    table["outcome"] = table["outcome"].round()
    for name, distance in (("below", -0.1), ("above", 0.2)):
        table[name] = (table["forecast"] + distance).mask(rng.random(len(table)) < 0.2)
    settings = settings | {"quantiles": {0.1: "below", 0.9: "above"}}
    assert_equal(calibrated(table, 1, **settings), by_engine(table, 1, **settings))


@pytest.mark.skipif(JIT_IS_OFF, reason="it is too slow without")
@pytest.mark.parametrize("jobs", slow_unless([2], [1, 2, 3]))
@pytest.mark.parametrize("method", ["conformal-idr", "auto", "neural"])
def test_any_number_of_jobs_with_one_pool_whose_windows_outgrow_it(method, jobs, rng, monkeypatch):
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 200_000)
    table = random_table(rng, 220 if method == "auto" else 600)
    settings = {"method": method, "pool": "all"}
    assert_equal(calibrated(table, 1, jobs=jobs, **settings), by_engine(table, 1, **settings))


@pytest.mark.skipif(JIT_IS_OFF, reason="it is too slow without")
def test_lone_networks_on_two_threads(rng, monkeypatch):
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 200_000)
    table, settings = random_table(rng, 300), {"method": "neural", "pool": None}
    table["other"] = table["other"].mask(rng.random(len(table)) < 0.2)
    settings["features"] = ["kind", "other"]
    assert_equal(calibrated(table, 1, jobs=2, **settings), by_engine(table, 1, **settings))


@pytest.mark.skipif(JIT_IS_OFF, reason="it is too slow without")
def test_a_backtest_shares_one_pool_among_its_jobs(rng, small_blocks):
    table, settings = random_table(rng, 25), {"method": "auto", "pool": "all"}
    one, two = (calibrated(table, 1, backtest, jobs=jobs, **settings) for jobs in (1, 2))
    assert_equal(two.table, by_engine(table, 1, **settings))
    assert two.report == one.report
    pd.testing.assert_frame_equal(two.scores, one.scores, check_exact=True)


@pytest.mark.skipif(JIT_IS_OFF, reason="this is that run")
@pytest.mark.slow
def test_the_steps_give_the_same_with_the_jit_off():
    # The engine's hashes overflow on purpose, which plain numpy remarks on.
    overflow = "ignore:overflow encountered in scalar multiply"
    result = run_with_jit_off(__file__, "tests/schedule", "-W", overflow)
    assert result.returncode == 0, result.stdout
