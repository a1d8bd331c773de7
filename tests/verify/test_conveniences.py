"""Indexes, small and incomplete ensembles, and one-sided bounds."""

import numpy as np
import pandas as pd
import pytest

from streamuq import Calibrator, InputError, verify

DAYS = pd.date_range("2024-01-01", periods=3)


@pytest.mark.parametrize("index", [None, DAYS, pd.MultiIndex.from_product([["a"], DAYS])])
def test_series_are_matched_by_their_index(index):
    values = pd.Series([1.0, 2.0, 3.0], index)
    assert verify.crps(values, values[::-1]).tolist() == [0, 0, 0]
    assert verify.crps(values.to_frame(), values[::-1], skip_missing=True).tolist() == [0, 0, 0]
    assert (verify.cpa(values[::-1], values), verify.decompose(values, values[::-1]).mcb) == (1, 0)
    assert verify.idr(values, values[::-1]).cdfs[0, 0] == 1


@pytest.mark.parametrize(
    ("labels", "words"), [([1, 2, 3], "label '0'"), ([0, 0, 1], "repeats"), ([2, 1, 0, 7], "'7'")]
)
def test_indexes_that_do_not_match_are_refused_by_cause(labels, words):
    with pytest.raises(InputError, match=words):
        verify.crps(pd.Series([1, 2, 3]), pd.Series(range(len(labels)), labels))


def test_a_series_without_labels_of_its_own_goes_by_position():
    assert verify.crps(pd.Series([1, 2, 3]), pd.Series([1, 2, 4], DAYS)).tolist() == [0, 0, 1]


@pytest.mark.parametrize("low", [None, 0.3])
def test_the_fair_crps_is_its_definition(low, rng):
    members, y = rng.normal(size=(20, 4)).round(1), rng.normal(size=20)
    x, z = (np.maximum(values, low or -np.inf) for values in (members, y))
    spread = np.abs(x[:, :, None] - x[:, None]).sum(axis=(1, 2)) / (2 * 4 * 3)
    found = verify.crps(members, y, fair=True, threshold_weight=low and (low, None))
    assert found == pytest.approx(np.abs(x - z[:, None]).mean(axis=1) - spread)
    with pytest.raises(InputError, match="two members"):
        verify.crps(members[:, 0], y, fair=True)


def test_missing_members_are_skipped_on_request():
    rows, y = [[1, np.nan, 3], [1, 2, 4]], [2, 0]
    expected = [*verify.crps([[1, 3]], y[:1]), *verify.crps(rows[1:], y[1:])]
    forms = rows, np.array(rows), np.ma.masked_invalid(rows), [[1, 3], rows[1]]
    for form in (*forms, pd.DataFrame(rows, dtype="Float64")):
        assert verify.crps(form, y, skip_missing=True).tolist() == expected
    with pytest.raises(InputError, match="skip_missing=True"):
        verify.crps(rows, y)
    with pytest.raises(InputError, match=r"every member of forecasts\[0\]"):
        verify.crps([[None, np.nan]], [1], skip_missing=True)


def test_one_sided_bounds_keep_the_guarantee(rng):
    hits = []
    for _ in range(400):
        x = rng.uniform(size=41)
        y = x + rng.normal(size=41)
        calibrator = Calibrator(method="residual")
        calibrator.learn_many(x[:40], y[:40])
        band = calibrator.predict(x[40]).band
        (open_end, high), (low, _) = (band.interval(0.8, side=s) for s in ("upper", "lower"))
        assert (open_end, low, high) == (-np.inf, *band.interval(0.6))
        hits.append((y[40] <= high, y[40] >= low))
    assert np.mean(hits, axis=0) == pytest.approx(0.81, abs=0.05)
