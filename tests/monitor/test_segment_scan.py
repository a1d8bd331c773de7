"""The segments' compiled steps against scipy, and on odd input."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from streamuq._stored import pack, rebuilt, unpack
from streamuq._undo import UNRECORDED
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.segments import rows as segment_rows
from streamuq.monitor.segments import scan, shifts
from streamuq.monitor.segments.rows import SegmentRows
from streamuq.monitor.segments.search import Scope
from streamuq.monitor.segments.watch import SegmentWatch
from tests.support import slow_unless


def test_scores_are_the_normal_quantiles_of_the_ranks(rng):
    values = rng.integers(0, 30, 90).astype(float)
    expected = stats.norm.ppf(stats.rankdata(values) / 91)
    np.testing.assert_allclose(shifts.normal_scores(values), expected, rtol=0.01, atol=1e-9)


@pytest.mark.parametrize("size", [48, 70, 300])
def test_the_strongest_split_is_the_best_two_sample_statistic(rng, size):
    scores = rng.normal(size=size) + (np.arange(size) > size - 20)
    evidence = {
        k: (scores[-k:].mean() - scores[:-k].mean()) ** 2 / (1 / k + 1 / (size - k)) / scores.var()
        for k in shifts.LENGTHS
        if size - k >= shifts.LEAST_BEFORE
    }
    best = max(evidence, key=evidence.get)
    assert shifts.strongest_split(scores) == pytest.approx((evidence[best] / 2, best))


def test_a_common_number_has_a_range_of_its_own(rng):
    sample = np.sort(np.concatenate((rng.random(150), np.full(30, 0.5), np.full(12, np.nan))))
    cuts = scan.fine_cuts(sample)
    assert (np.diff(cuts) > 0).all()
    assert {0.5, np.nextafter(0.5, 1)} <= {*cuts.tolist()}
    assert np.bincount(cuts.searchsorted(sample[:180], "right")).max() == 30


@pytest.mark.parametrize("errors", ["normal", "constant", "huge", "sparse"])
def test_odd_features_and_errors_still_give_only_the_segment_that_changed(rng, errors):
    size, rows, watch = 700, SegmentRows(), SegmentWatch()
    values = {
        "normal": rng.normal(size=size),
        "constant": np.zeros(size),
        "huge": rng.normal(size=size) * 1e99,
        "sparse": rng.normal(size=size) * (rng.random(size) < 0.2),
    }[errors]
    for ticket, error in enumerate(values.tolist()):
        features = {"same": 1.0, "id": str(ticket), "time": float(ticket), "code": ticket % 4.0}
        features |= {"rare": 1e100} if ticket % 97 == 0 else {}
        error += 5 * np.ptp(values) + 1 if ticket >= 600 and ticket % 4 == 2 else 0
        rows.add(ticket, [0.0, error, *[np.nan] * 3], features, UNRECORDED)
        if ticket % 50 == 49:
            watch.check(Scope(rows, ticket + 1, 0, AlertOptions(), False), 50, UNRECORDED)
    assert [finding.evidence["where"] for finding in watch.findings] == [{"code": 2}]


@pytest.mark.parametrize("seed", slow_unless([0], range(6)))
def test_any_run_of_faults_leaves_findings_that_can_be_stored(seed, monkeypatch):
    monkeypatch.setattr(segment_rows, "MOST_PAIRS", 600)
    rng, rows, watch, seen = np.random.default_rng(seed), SegmentRows(), SegmentWatch(), set()
    for ticket in range(3000):
        if ticket % 150 == 0:
            (low, high), kind, by = np.sort(rng.random(2)), rng.choice([*"ab*"]), rng.normal(0, 6)
        features = {"x": rng.random(), "kind": str(rng.choice([*"aab"]))}
        is_wrong = low < features["x"] < high and kind in ("*", features["kind"])
        rows.add(ticket, [0.0, rng.normal() + by * is_wrong, *[np.nan] * 3], features, UNRECORDED)
        rows.revise(ticket - int(rng.integers(3000)), np.nan, None, UNRECORDED)
        if ticket % 25 == 24:
            scope = Scope(rows, ticket + 1, 0, AlertOptions(evidence=5), False)
            watch.check(scope, 25, UNRECORDED)
            watch.explanation(scope, ticket - 30)
            seen |= {*watch.findings}
            stored = rebuilt(SegmentWatch, unpack(pack(asdict(watch)), "the watch"))
            assert [*map(vars, stored.findings)] == [*map(vars, watch.findings)]
            assert len({finding.subject for finding in watch.findings}) == len(watch.findings) <= 8
    assert len(seen) > 3


def test_two_segments_that_overlap_are_each_told_once(rng):
    rows, watch, seen = SegmentRows(), SegmentWatch(), set()
    for ticket in range(2000):
        place = rng.random()
        features = {"a": str(0.05 < place < 0.3), "b": str(0.1 < place < 0.35)}
        error = rng.normal() + 5 * (ticket >= 1000 and 0.05 < place < 0.35)
        rows.add(ticket, [0.0, error, *[np.nan] * 3], features, UNRECORDED)
        if ticket % 25 == 24:
            watch.check(Scope(rows, ticket + 1, 0, AlertOptions(), False), 25, UNRECORDED)
            seen |= {*watch.findings}
    assert len(seen) == len(watch.findings) == 2
