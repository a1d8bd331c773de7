import math
from dataclasses import astuple

import numpy as np
import pytest

from streamuq import verify
from tests import oracles
from tests.support import pairs_of


@pytest.mark.parametrize("seed", range(30))
def test_cpa_and_decomposition_equal_their_definitions(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 2, rng.integers(5, 60)).round(seed % 3)
    y = (rng.choice([-1, 0, 1]) * x + rng.normal(0, 2, len(x))).round(seed % 2 * 3)
    assert verify.cpa(x, y) == pytest.approx(oracles.cpa(x, y), abs=1e-12)
    parts = verify.decompose(x, y)
    assert astuple(parts)[:4] == pytest.approx(oracles.point_decomposition(x, y), abs=1e-12)


def test_cpa_at_its_extremes():
    assert verify.cpa([1, 2, 3], [-1, -2, -3]) == 0
    assert verify.cpa([1, 1, 1], [1, 2, 3]) == 0.5
    assert math.isnan(verify.cpa([1, 2, 3], [5, 5, 5]))


def test_rain():
    x, y = (values[2896:] for values in pairs_of("rain.csv", "lead1"))
    assert verify.cpa(x, y) == pytest.approx(0.926189, abs=1e-6)
    # MCB and DSC as scipy's PAV at every threshold and isodistrreg both give them.
    expected = 1.12499, 0.47955, 0.56386, 1.20930
    assert astuple(verify.decompose(x, y))[:4] == pytest.approx(expected, abs=5e-5)
