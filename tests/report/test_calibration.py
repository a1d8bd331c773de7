import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from simulators.generators import streams
from streamuq import Engine
from streamuq.report import recorder as recording
from streamuq.report.calibration import Judgement, judge
from streamuq.report.verdict import calibrated
from tests.report.replays import records, replayed, summary_of


def judged(errors, shortfall=0.0):
    pits = recording.PitCounts()
    for pit in ndtr(errors):
        pits.add(pit)
    return judge(pits, shortfall).word


@pytest.mark.parametrize(
    ("shift", "spread", "n", "word"),
    [
        (0, 1, 3000, "yes"),
        (0.3, 1, 3000, "no"),
        (0, 1.3, 3000, "no"),
        (0.05, 1, 40_000, "nearly"),
        (2, 1, 50, "too few to tell"),
        (0, 1, 150, "too few to tell"),
    ],
)
def test_gaps_are_judged_by_size_and_certainty(shift, spread, n, word):
    assert judged(np.random.default_rng(0).normal(shift, spread, n)) == word


def test_autocorrelation_is_not_taken_for_miscalibration():
    rng = np.random.default_rng(0)
    pairs = (streams.autocorrelated(2000, rng, 0.9) for _ in range(30))
    assert [judged(y - x) for x, y in pairs].count("no") <= 1


def test_ties_are_not_taken_for_miscalibration():
    recorder, result = replayed(
        records("s", *streams.zero_inflated(1000, np.random.default_rng(0)))
    )
    assert result["streams"]["s"]["coverage"] > 0.92
    assert judge(recorder.pits["s"]).word == "yes"


@pytest.mark.parametrize("n", [120, 300, 600, 1500, 10_000])
def test_85_percent_in_a_90_percent_interval_is_never_a_yes(n):
    errors = ndtri((np.arange(n) + 0.5) / n) * ndtri(0.95) / ndtri(0.925)
    word = judged(np.random.default_rng(0).permutation(errors))
    assert word == ("no" if n > 1000 else "too few to tell")


def test_a_calibrated_stream_of_some_length_mostly_gets_its_yes():
    rng = np.random.default_rng(0)
    assert [judged(rng.normal(size=1500)) for _ in range(20)].count("yes") >= 18


def test_a_stream_is_no_plain_yes_if_the_warm_up_has_lowered_its_coverage():
    assert judged(np.random.default_rng(0).normal(size=3000), shortfall=0.05) == "once warm"


def test_intervals_that_cover_do_not_hide_other_quantiles_that_are_off(rng):
    verdict = summary_of({name: rng.random(2000) for name in "ab"})["verdict"]
    fine, off = Judgement("yes", "good", "x"), Judgement("no", "bad", "40% fell below the median")
    assert calibrated(verdict, {"a": fine, "b": fine}, False).headline == "Yes"
    answer = calibrated(verdict, {"a": fine, "b": off}, False)
    assert answer.headline == "Yes, but not in 1 of 2 streams"
    assert "In b, 40% fell below the median" in " ".join(answer.sentences)


def test_a_window_is_drawn_from_a_bounded_sample(monkeypatch):
    monkeypatch.setattr(recording, "SAMPLE", 20)
    recorder, _ = replayed(records("a", range(500), [1, None] * 250))
    detail = recorder.details(["a"])["a"]
    assert len(detail.errors.sums) <= 96
    assert detail.errors.sums[:, recording.PAIRS].sum() == 250
    assert (len(detail.sample), len(detail.latest)) == (20, recording.LATEST)
    assert max(case.number for case in detail.sample.values()) > 300


def test_the_recorder_does_not_grow_with_the_rows():
    [record] = records("s", [1], [2])
    address = {"stream": "s", "id": 0, "horizon": None}
    [prediction] = Engine().handle({"type": "forecast", "value": 1} | address)
    score = prediction | {"type": "score", "outcome": 2.0, "crps": 1.0, "pit": 0.5}
    tracemalloc.start()
    with recording.Recorder() as recorder:
        for id in range(5000):
            recorder.observe(record, prediction | {"id": id, "warming_up": False})
            recorder.observe(record, score | {"id": id})
        held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 400_000
