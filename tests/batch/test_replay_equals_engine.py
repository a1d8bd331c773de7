"""A replay's statistics and alerts are those of an engine that is sent the same events."""

import json

import numpy as np
import pandas as pd
import pytest

from simulators.faults.model.machine import difference
from streamuq import backtest
from streamuq.batch import defaults, run
from streamuq.columns import sorting
from tests.replaying import invoke
from tests.support import run_with_jit_off

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOUR = pd.Timedelta(hours=1)


def troubled_series(rng, size):
    """Forecasts and outcomes that meet most of what the monitors look for."""
    truth = 50 + 10 * np.sin(np.arange(size) / 9) + rng.normal(0, 5, size)
    x, y = truth + rng.normal(size=size), truth.round(rng.choice([0, 3]))
    for trouble in rng.choice(9, 4, replace=False):
        start = int(rng.integers(110, size - 50))
        part = slice(start, start + int(rng.choice([12, 130, 320])))
        count = len(y[part])
        match trouble:
            case 0:
                y[part] += 4
            case 1:
                y[part] += rng.normal(0, 4, count)
            case 2:
                y[part] = y[start]
            case 3:
                y[part] *= 1000
            case 4:
                y[start], x[start + 30] = 9999, -1e7
            case 5:
                x[part] = rng.permutation(x[part])
            case 6:
                x[part], y[part] = x[part] + 9 * np.arange(count), y[part] + 9 * np.arange(count)
            case 7:
                y[start : start + 260] = np.nan
            case 8:
                y[part] = np.where(rng.random(count) < 0.8, 0, y[part])
    return x, y


def troubled_table(rng, horizons, size=700):
    """Hourly, with or without nights."""
    hours = np.arange(3 * size)
    hours = (hours[hours % 24 < 10] if rng.random() < 0.5 else hours)[:size]
    times, parts = pd.Timestamp("2024-03-04 08:00") + HOUR * hours, []
    for stream in "ba":
        x, y = troubled_series(rng, size)
        for ahead in horizons:
            own = {
                "stream": stream,
                "time": times,
                "outcome": y,
                "kind": rng.choice(["u", "v"], size),
            }
            own["forecast"] = x + rng.normal(0, 0.2 * (ahead or 0), size)
            part = pd.DataFrame(own | ({"cutoff": times - HOUR * ahead} if ahead else {}))
            parts.append(part.iloc[150 * (ahead == 30) :])
    return pd.concat(parts, ignore_index=True)


def both_ways(monkeypatch, work):
    engines, engine = [], run.TableRun.engine
    monkeypatch.setattr(run.TableRun, "engine", lambda *a: engines.append(1) or engine(*a))
    found = work()
    assert not engines
    monkeypatch.setattr(run, "monitors_need_engine", lambda *_: True)
    expected = work()
    assert engines
    return found, expected


@pytest.mark.parametrize("seed", range(12))
def test_files(seed, tmp_path, monkeypatch):
    rng, path = np.random.default_rng(seed), tmp_path / "table.csv"
    table = troubled_table(rng, [[None], [1, 3, 30], [2]][seed % 3])
    table.drop(columns=["kind", "time"] if seed == 3 else "kind").to_csv(path, index=False)
    alerts = ["", "silence = 7200", 'kinds = ["spread"]'][seed // 4]
    config = tmp_path / "settings.toml"
    config.write_text(
        "[defaults]\n"
        f"window = {rng.choice([20, 150, 1000])}\nremember = 30\n{'history = 300' * (seed % 2)}\n"
        f"[streams.a]\nbounds = [0, 70]\ncoverage = 0.8\nband = {str(seed != 4).lower()}\n"
        f"[streams.b.alerts]\n{alerts}"
    )
    if seed % 2:
        monkeypatch.setattr(sorting, "BLOCK_BYTES", 60_000)
        monkeypatch.setattr(sorting, "_PIECES", 4)
    # So that forecasts without an outcome expire, and no others.
    delay = int(rng.choice([0, 5]))
    monkeypatch.setattr(defaults, "roomy", lambda most: {"max_waiting": 90 + 40 * delay + 2 * most})
    flags = "--json", "--config", config, "--delay", delay
    found, expected = both_ways(monkeypatch, lambda: invoke("replay", path, *flags).stdout)
    assert difference(json.loads(expected), json.loads(found)) is None
    assert json.loads(found)["alerts"]


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "conformal-idr", "pool": "all"},
        {"method": "auto", "pool": "all", "features": ["kind"]},
        {"method": "residual", "pool": None, "band": False},
        {"method": "neural", "pool": "all", "features": ["kind"], "members": ["forecast"]},
        {"method": "neural", "pool": None, "band": False},
    ],
    ids=str,
)
def test_backtests(settings, rng, monkeypatch):
    table = troubled_table(rng, [1, 3], 260)
    found, expected = both_ways(monkeypatch, lambda: backtest(table, **settings))
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    pd.testing.assert_frame_equal(found.scores, expected.scores, check_exact=True)
    assert (found.alerts, found.report) == (expected.alerts, expected.report)


@pytest.mark.slow
def test_the_steps_stay_inside_their_arrays():
    # The hashes overflow on purpose, which plain numpy remarks on.
    overflow = "ignore:overflow encountered in scalar multiply"
    result = run_with_jit_off(
        f"{__file__}::test_files[0]", f"{__file__}::test_files[5]", "-W", overflow
    )
    assert result.returncode == 0, result.stdout
