"""The watch over a pool, given errors directly."""

from dataclasses import replace

import numpy as np
import pytest

from simulators.studies.pool_drift import Fleet, errors_of, news_of
from streamuq._stored import pack, unpack
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.pool.drift import layout as at
from streamuq.calibration.pool.drift.watch import DriftWatch, Watched
from streamuq.calibration.pool.examples import code
from streamuq.errors import StoreError
from tests.support import run_with_jit_off

SEEDS = range(5)
LIMITS = 13.0, 0.5, 1.4
HOUR = 3600.0


def told(fleet, seed):
    return [each.what for each in news_of(fleet, seed)]


def watched(watch, rows):
    """Rows of a stream's number, a horizon, a time and an error. Returns the verdicts."""
    rows = np.array(rows, float)
    names = [str(int(each)) for each in rows[:, 0]]
    pairs = np.column_stack(([*map(code, names)], rows[:, 1:], np.tile(LIMITS, (len(rows), 1))))
    return [verdict for _, verdict in watch.take_all(pairs, names.__getitem__)]


def hourly(errors, jitter=None):
    times = HOUR * (np.arange(len(errors))[:, None] + (0 * errors if jitter is None else jitter))
    rows = [(s, 1, times[t, s], error) for (t, s), error in np.ndenumerate(errors)]
    return sorted(rows, key=lambda row: row[2])


@pytest.mark.parametrize("onset", [12, 16, 18])
@pytest.mark.parametrize(("shift", "detail"), [(0.5, "too_low"), (-0.5, "too_high")])
def test_half_a_deviation_raises_one_alert_within_three_months(onset, shift, detail):
    for seed in SEEDS:
        [news] = news_of(Fleet(shift=shift, onset=onset), seed)
        assert news.what == detail
        assert onset <= news.period < onset + 3


@pytest.mark.parametrize(
    "own",
    [
        {"errors": "heavy"},
        {"errors": "counts"},
        {"churn": 0.25},
        {"churn": 0.25, "has_times": False},
        {"by_series": True},
        {"by_series": True, "has_times": False},
    ],
    ids=str,
)
def test_every_kind_of_fleet_is_told_of_a_shift_and_of_nothing_else(own):
    for seed in SEEDS:
        assert told(Fleet(shift=0.5, **own), seed) == ["too_low"]
        assert not told(Fleet(shock=0.3, **own), seed)


@pytest.mark.parametrize(
    "fleet",
    [
        Fleet(),
        Fleet(shock=0.6),
        Fleet(errors="rare"),
        Fleet(shift=1e99, hit=10),
        Fleet(spread=100, hit=10),
        Fleet(series=20, shift=1e9, hit=3),
        Fleet(series=9, shift=5),
        Fleet(shift=2, lasts=1),
        Fleet(series=40, periods=600, shock=0.3, memory=0.5),
    ],
)
def test_shocks_and_a_few_wild_series_raise_nothing(fleet):
    assert not any(told(fleet, seed) for seed in SEEDS)


@pytest.mark.parametrize(
    ("fleet", "detail"),
    [(Fleet(shift=0.5), "too_low"), (Fleet(shift=-5), "too_high"), (Fleet(spread=2), "too_narrow")],
)
def test_only_errors_that_are_back_have_recovered(fleet, detail):
    for seed in SEEDS:
        fired, ended = news_of(replace(fleet, periods=60, lasts=6), seed)
        assert (fired.what, ended.what) == (detail, "recovered")
        assert ended.period >= fleet.onset + 6
        assert told(replace(fleet, periods=60), seed) == [detail, "adapted"]


@pytest.mark.parametrize(("level", "spread"), [(0.6, 1), (-0.6, 1), (0, 2.5)])
def test_a_shift_that_becomes_another_fault_has_not_recovered(level, spread, rng):
    errors = rng.normal(size=(34, 200))
    errors[15:20] += 3
    errors[20:] = level + spread * errors[20:]
    verdicts = watched(DriftWatch(), hourly(errors))
    assert verdicts
    assert not any(verdict.ending for verdict in verdicts)


def test_a_second_change_is_found_after_the_first(rng):
    errors = rng.normal(size=(50, 200))
    errors[15:20] += 1
    errors[40:] -= 1
    verdicts = watched(watch := DriftWatch(), hourly(errors))
    assert [verdict.ending for verdict in verdicts if verdict.ending] == ["recovered"]
    assert watch.episode["detail"] == "too_high"
    assert watch.episode["onset"] == {"pairs": 40, "id": None, "time": 40 * HOUR}


def test_the_sums_are_those_of_errors_standardised_among_their_own(rng):
    errors = rng.uniform(size=(20, 12)) * 10.0 ** rng.integers(-90, 90, 12)
    watched(watch := DriftWatch(), hourly(errors))
    periods = watch.state()["periods"]
    for month in range(2, 20):
        known = errors[: month + 1]
        scores = (known[-1] - known.mean(axis=0)) / known.std(axis=0)
        expected = 12, scores.sum(), (scores**2).sum(), scores.clip(-1, 1).sum()
        assert periods[month, at.SCORED : at.CAPPED_SQUARES] == pytest.approx(expected)


@pytest.mark.parametrize("width", [0.02, 1.0])
def test_times_need_not_agree_exactly(width, rng):
    errors = rng.normal(size=(30, 200))
    errors[20:] += 1
    watched(watch := DriftWatch(), hourly(errors, width * rng.random(200) + 0 * errors))
    assert watch.episode["onset"]["time"] == pytest.approx(20 * HOUR, abs=1.5 * HOUR)


def test_wrong_dates_of_a_few_streams_do_not_blind_it(rng):
    errors = rng.normal(size=(260, 60))
    errors[250:] += 1.5
    rows = [(0, 1, -1e9, 0.0), *hourly(errors)]
    rows[5000:5000] = [(1, 1, 1e9 + HOUR * k, 0.0) for k in range(500)]
    watched(watch := DriftWatch(), rows)
    assert watch.episode["onset"]["time"] == 250 * HOUR
    assert len(watch.state()["periods"]) == at.MOST_PERIODS


def test_errors_that_grow_with_the_horizon_are_no_drift(rng):
    months = [(month, 1) for month in range(14)] + [(13 + h, h) for h in range(2, 19)]
    rows = [(s, h, HOUR * t, h * (1 + rng.normal())) for t, h in months for s in range(100)]
    assert not watched(DriftWatch(), rows)


def test_it_names_the_streams_that_moved_most(rng):
    errors = errors_of(Fleet(shift=0.6, onset=20), rng)
    errors[19:, :4] += 20 * errors[:19, :4].std(axis=0)
    watched(watch := DriftWatch(), hourly(errors))
    assert sorted(watch.episode["evidence"]["streams"][:4]) == [*"0123"]


@pytest.mark.slow
def test_a_huge_pool_is_watched_by_a_sample_that_follows_its_streams(rng):
    size, watch = at.MOST_MEMBERS + 500, DriftWatch()
    watched(watch, hourly(rng.normal(size=(3, size))))
    lowest = sorted(map(str, range(size)), key=code)[: at.MOST_MEMBERS]
    assert watch.state()["names"] == lowest
    errors = rng.normal(size=(15, 300)) + (np.arange(15) >= 12)[:, None]
    watched(watch, [(size + s, h, t + 50 * HOUR, e) for s, h, t, e in hourly(errors)])
    assert len(watch.state()["names"]) == at.MOST_MEMBERS
    assert watch.episode["evidence"]["watched"] >= 270


def test_one_pair_at_a_time_with_undo_and_storing_equals_all_at_once(rng):
    errors = rng.normal(size=(26, 30))
    errors[14:18] += 4
    expected = watched(whole := DriftWatch(), rows := hourly(errors))
    watch, found = DriftWatch(), []
    for stream, *rest in rows:
        given, before = Watched(str(stream), *map(float, rest), *LIMITS), pack(watch.state())
        watch.take(given, undo := Undo())
        undo.roll_back()
        assert pack(watch.state()) == before
        (watch := DriftWatch()).restore(unpack(before, "the watch"))
        found += filter(None, [watch.take(given, UNRECORDED)])
    assert found == expected
    assert found[-1].ending == "recovered"
    assert pack(watch.state()) == pack(whole.state())


@pytest.mark.parametrize("part", ["names", "members", "periods"])
def test_a_stored_watch_that_does_not_hold_together_is_refused(part, rng):
    watched(watch := DriftWatch(), hourly(rng.normal(size=(3, 3))))
    with pytest.raises(StoreError, match="does not hold together"):
        DriftWatch().restore(watch.state() | {part: watch.state()[part][1:]})


@pytest.mark.slow
def test_the_steps_stay_inside_their_arrays():
    result = run_with_jit_off(__file__, "-k", "wrong_dates or second_change")
    assert result.returncode == 0, result.stdout
