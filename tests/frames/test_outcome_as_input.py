"""The column of outcomes is refused in every role that a prediction would see."""

import pandas as pd
import pytest

import streamuq
from streamuq import InputError

QUICK = {"method": "residual", "outcome": "o"}


@pytest.fixture
def table(rng):
    return pd.DataFrame(rng.normal(size=(30, 3)), columns=["m1", "m2", "o"])


@pytest.mark.parametrize(
    "roles",
    [
        {"forecast": "o"},
        {"forecast": ["m1", "o"]},
        {"members": ["m1", "o"]},
        {"forecast": "m1", "features": ["O"]},
        {"forecast": "m1", "quantiles": {0.1: "m2", 0.9: "o"}},
        {"forecast": "m1", "stream": "o"},
        {"forecast": "m1", "horizon": "o"},
    ],
    ids=str,
)
def test_it_is_refused(table, roles):
    table["m2"] = table["o"] - 1
    with pytest.raises(InputError, match=r"'o' cannot be both .* and the outcome"):
        streamuq.calibrate(table, **QUICK, **roles)


def test_a_pattern_passes_over_it(table):
    found, named = (streamuq.calibrate(table, **QUICK, members=m) for m in ("*", ["m1", "m2"]))
    pd.testing.assert_frame_equal(found, named)
