"""How far forecasts are from calibrated, where each case lies among the features."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, aligned, shown
from streamuq.calibration.calpit import CalPIT
from streamuq.calibration.inputs import Features, checked_features
from streamuq.distributions import Logistic
from streamuq.distributions.warped import log_odds
from streamuq.errors import InputError
from streamuq.verify.forms import Forecasts
from streamuq.verify.uniformity import generator, pit

# An ensemble gives outcomes beyond its members a PIT of exactly 0 or 1. Those are spread so far in.
_EDGE = 5e-4


def _feature_maps(features: Any) -> list[Features]:
    """Each case's checked features, from a data frame, a map of columns, an array or many maps."""
    if hasattr(features, "to_dicts"):
        features = features.to_dicts()
    elif hasattr(features, "columns") and hasattr(features, "to_dict"):
        features = features.astype(object).where(features.notna(), None).to_dict("records")
    elif isinstance(features, Mapping):
        columns = [np.atleast_1d(np.asarray(column, object)) for column in features.values()]
        if len({len(column) for column in columns}) > 1:
            raise InputError("the columns of features must be equally long")
        features = [dict(zip(features, row, strict=True)) for row in zip(*columns, strict=True)]
    if not isinstance(features, Iterable) or isinstance(features, str | bytes):
        raise InputError(f"features must have a row for each case, got {shown(features)}")
    rows = (
        row.items() if isinstance(row, Mapping) else enumerate(np.asarray(row, object).flat)
        for row in features
    )
    return [checked_features({str(name): value for name, value in row}) for row in rows]


def local_cramer_von_mises(
    forecasts: Forecasts, outcomes: ArrayLike, features: Any, *, seed: int | None = 0
) -> Floats:
    """For each case, the mean squared gap between its local p-p curve and the diagonal.

    A `CalPIT` learns the curves P(PIT <= level | features) from these cases, of which it needs
    hundreds. `features` is a data frame, a map of columns, an array, or a map for each case.
    """
    pits = pit(forecasts, outcomes, seed=seed)
    rows = _feature_maps(aligned(forecasts, aligned(outcomes, features)))
    if len(rows) != len(pits):
        raise InputError(f"got {len(rows)} rows of features for {len(pits)} cases")
    rng, local, standard = generator(seed).spawn(1)[0], CalPIT(), Logistic(0, 1)
    odds = log_odds(np.where(pits % 1, pits, np.abs(pits - rng.uniform(0, _EDGE, len(pits)))))
    # Shuffled, since the learner follows the latest cases most.
    for case in rng.permutation(len(rows)).tolist():
        local.learn(standard, odds.item(case), rows[case])
    return np.array([local.cramer_von_mises(row) for row in rows])
