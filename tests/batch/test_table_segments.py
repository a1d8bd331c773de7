"""A table's segments: its alerts are an engine's, and its figures cover all its rows."""

import json

import numpy as np
import pandas as pd
import pytest

from simulators.faults.model.machine import difference
from streamuq.batch import table_segments
from streamuq.columns import sorting
from tests.batch.test_replay_equals_engine import both_ways
from tests.monitor.test_segments import broken, in_d
from tests.replaying import invoke
from tests.support import run_with_jit_off

FEATURES = "vehicle,distance,city"


@pytest.fixture
def orders(tmp_path):
    made = broken(in_d, 1200, 600, 750, share=0.4, by=3)
    table = pd.DataFrame({"forecast": made.forecasts, "outcome": made.outcomes} | made.features)
    table.loc[::9, ["vehicle", "distance"]] = None
    table.to_csv(path := tmp_path / "orders.csv", index=False)
    return path


def replayed(path, *flags):
    flags = "--features", FEATURES, "--method", "neural", "--json", *flags
    return json.loads(invoke("replay", path, *flags).stdout)


def test_the_alerts_and_statistics_are_an_engines(orders, monkeypatch):
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 60_000)
    monkeypatch.setattr(sorting, "_PIECES", 4)
    found, expected = both_ways(monkeypatch, lambda: replayed(orders, "--delay", "7"))
    assert difference(found, expected) is None
    own = [(a["where"], a.get("reason")) for a in found["alerts"] if a["kind"] == "segment"]
    assert own == [({"city": "D"}, None), ({"city": "D"}, "recovered")]
    [window] = found["streams"].values()
    for feature, labels in window["segments"].items():
        whole = found["summary"]["segments"][feature]
        assert [*whole] == [*labels]
        assert all(whole[label] == pytest.approx(own) for label, own in labels.items())


def test_a_feature_with_very_many_values_takes_bounded_room(orders, monkeypatch):
    monkeypatch.setattr(table_segments, "_MOST_VALUES", 4)
    segments, table = replayed(orders)["summary"]["segments"], pd.read_csv(orders)
    assert next(iter(segments["city"])) == "D"
    assert len(segments["city"]) <= 4
    assert 1 < len(segments["distance"]) <= 4
    for own in segments["distance"].values():
        inside = table["distance"].between(own["low"] - 1e-12, own["high"] + 1e-12)
        assert own["pairs"] == inside.sum()
        assert own["bias"] == pytest.approx(np.mean((table["forecast"] - table["outcome"])[inside]))


@pytest.mark.slow
def test_the_scan_stays_inside_its_arrays():
    result = run_with_jit_off("tests/monitor/test_segment_scan.py", "-k", "normal or split")
    assert result.returncode == 0, result.stdout
