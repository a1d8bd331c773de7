import numpy as np
import pytest
from scipy.special import ndtr

from simulators.generators import streams
from streamuq.report import recorder as recording
from streamuq.report.calibration import Judgement, judge
from streamuq.report.verdict import calibrated
from tests.report.replays import records, replayed


def judged(errors):
    window = recording.Window(recording.Batches(96), None)
    for pit in ndtr(errors):
        window.batches.add(1, 1, pit)
    return judge(window).word


@pytest.mark.parametrize(
    ("shift", "spread", "n", "word"),
    [
        (0, 1, 3000, "yes"),
        (0.3, 1, 3000, "no"),
        (0, 1.3, 3000, "no"),
        (0.05, 1, 40_000, "nearly"),
        (2, 1, 50, "too few pairs"),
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
    assert judge(recorder.windows["s"]).word == "yes"


def test_the_recorder_is_bounded(monkeypatch):
    for name, limit in (("SAMPLE", 20), ("DETAILED", 1), ("TESTED", 2)):
        monkeypatch.setattr(recording, name, limit)
    rows = [*records("a", range(500), [1, None] * 250), *records("b", [1], [1])]
    recorder, _ = replayed([*rows, *records("c", [1], [1])])
    first, second = recorder.windows.values()
    assert second.detail is None
    assert len(first.batches.sums) <= 96
    assert first.batches.sums[:, recording.PAIRS].sum() == 250
    assert len(first.detail.sample) == 20
    assert max(case.number for case in first.detail.sample) > 300
    assert len(first.detail._waiting) <= recording.LATEST


def test_a_yes_still_names_the_widest_gap():
    reason = "85.0% of outcomes fell inside the 90% interval"
    answer = calibrated({"load": Judgement("yes", "good", reason)})
    assert answer.headline == "Yes"
    assert reason in answer.sentences[0]
