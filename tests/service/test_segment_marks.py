"""Which segments the dashboard marks, and which get metrics."""

import numpy as np

from streamuq.service.web.segments import for_metrics, judged


def segment(pairs, coverage=0.9, bias=0.0, **ends):
    return {"pairs": pairs, "coverage": coverage, "bias": bias, "crps": 0.56, **ends}


def marks_of(segments, scored=10**6, alerts=()):
    stats = {"segments": {"f": segments}, "scored": scored, "coverage_level": 0.9, "alerts": alerts}
    rows = judged(stats)[0]["segments"]
    marks = {row["label"]: row["faults"] + ["biased"] * row["is_biased"] for row in rows}
    return {label: own for label, own in marks.items() if own}


def test_a_mark_needs_enough_scored_pairs_and_a_fault_that_matters():
    segments = {
        "slight": segment(4000, 0.87, 0.2),
        "few": segment(4, 0.5, 3.0),
        "narrow": segment(100, 0.52),
        "low": segment(100, bias=-2.0),
        "backfilled": {"pairs": 50, "coverage": None, "bias": 0.1, "crps": None},
    }
    assert marks_of(segments) == {"narrow": ["too_narrow"], "low": ["biased"]}
    assert "narrow" not in marks_of(segments, scored=100)


def test_a_bias_that_all_segments_share_marks_none():
    assert marks_of({name: segment(500, bias=3.0) for name in "abc"}) == {}


def test_a_hundred_sound_segments_are_seldom_marked(rng):
    def sound():
        errors = (rng.normal(size=pairs) for pairs in rng.integers(1, 100, 100))
        return {
            str(k): segment(len(e), np.mean(abs(e) < 1.645), e.mean()) for k, e in enumerate(errors)
        }

    assert sum(bool(marks_of(sound())) for _ in range(200)) <= 8


def test_an_alert_marks_the_segments_that_it_names():
    def naming(value):
        return [{"kind": "segment", "detail": "too_low", "where": {"f": value}}]

    hours = {str(hour): segment(50, low=hour, high=hour) for hour in range(9)}
    assert list(marks_of(hours, alerts=naming([3, 5]))) == ["3", "4", "5"]
    assert list(marks_of(hours, alerts=naming(7.0))) == ["7"]
    assert list(marks_of({"C": segment(9), "D": segment(9)}, alerts=naming("D"))) == ["D"]


def test_metrics_have_a_bounded_number_of_segments_under_labels_that_last():
    cities = {f"c{k}": segment(k) for k in range(100)}
    ranges = {"1 to 2.5": segment(200, low=1, high=2.5), "3": segment(200, low=3, high=3)}
    chosen = for_metrics({"segments": {"city": cities, "distance": ranges}})
    assert [own["label"] for own in chosen] == [
        "range 1",
        "3",
        *(f"c{k}" for k in range(99, 51, -1)),
    ]
    assert for_metrics({"segments": {"order": {"17": segment(1)}}}) == []
