"""Nixtla's `predict()` rows, and its covariates, in a daily job."""

import pandas as pd
import pytest

from streamuq import InputError, calibrate
from tests.frames.test_indexes_and_nixtla import DAYS, FIGURES, PLAIN, past_and_future


def test_predicted_rows_are_issued_at_the_states_last_outcome(tmp_path):
    past, future, told = past_and_future()
    expected = calibrate(pd.concat([past, told]), **PLAIN)[FIGURES][-4:]
    calibrate(past, state=tmp_path, **PLAIN)
    pd.testing.assert_frame_equal(calibrate(future, state=tmp_path, **PLAIN)[FIGURES], expected)

    # The next day's outcomes come with the next forecasts.
    outcomes = future[::2].drop(columns="M").assign(y=80.0)
    later = future.assign(ds=future["ds"] + pd.Timedelta("1D"))
    result = calibrate(pd.concat([outcomes, later]), state=tmp_path, **PLAIN)[2:]
    assert result[["horizon", "n"]].to_numpy().tolist() == [[1, 31], [2, 30], [1, 26], [2, 25]]
    # Rows that come again do not learn their own outcomes.
    pd.testing.assert_frame_equal(calibrate(future, state=tmp_path, **PLAIN)[FIGURES], expected)


def test_forecasts_before_any_outcome_are_refused(tmp_path):
    past, future, _ = past_and_future()
    calibrate(past, state=tmp_path, **PLAIN)
    with pytest.raises(InputError, match="no outcome before the forecasts of 's0'"):
        calibrate(future[:1].assign(ds=DAYS[0]), state=tmp_path, **PLAIN)


def test_a_model_keeps_its_streams_when_it_is_the_only_one_left(tmp_path):
    past, future, _ = past_and_future()
    calibrate(past.assign(other=past["M"] + 1), state=tmp_path, **PLAIN)
    assert calibrate(future, state=tmp_path, **PLAIN)["n"].to_list() == [30, 30, 25, 25]
