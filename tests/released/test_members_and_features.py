"""What format 1 wrote must open, whole, in every later release."""

import json
import shutil
from pathlib import Path

import pytest

from streamuq import Calibrator
from tests.store.test_recovery import ask, opened
from tests.support import outcome, stats

SAMPLES = Path(__file__).with_name("format-1")
SETTINGS = {"window": 60, "method": "adaptive", "aggregation": "vincent-both", "bounds": [-9, 99]}


def figures(node, stream):
    [score, report] = ask(node, outcome("open", 7.0, stream), stats(stream))
    counts = [report[name] for name in ("n", "scored", "crps", "cpa", "revised")]
    return [score["crps"], *counts, report["local"]["cases"], len(report["alerts"])]


def test_a_store_an_export_and_a_calibrator_open(tmp_path):
    expected = json.loads((SAMPLES / "expected.json").read_text())
    shutil.copy(SAMPLES / "state.sqlite", tmp_path)
    node = opened(tmp_path, **SETTINGS)
    ask(node, {"type": "import", "stream": "copy", "data": (SAMPLES / "stream").read_bytes()})
    for stream in ("s", "copy"):
        assert figures(node, stream) == pytest.approx(expected["stream"], rel=1e-6)
    node.close()
    prediction = Calibrator.load(SAMPLES / "calibrator").predict(1.0)
    assert prediction.interval(0.8) == pytest.approx(expected["interval"])
