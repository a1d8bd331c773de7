"""One point's values on the maps."""

import numpy as np
from numpy.typing import NDArray

from streamuq import verify
from streamuq._checks import Floats
from streamuq.verify.decomposition import uncertainty

MAPS = {
    "scored": "number of cases with a prediction and an outcome",
    "mean_crps": "mean CRPS",
    "mae": "mean absolute error of the point forecast",
    "coverage": "share of outcomes inside the central interval",
    "mcb": "miscalibration",
    "dsc": "discrimination",
    "unc": "uncertainty",
    "cpa": "coefficient of predictive ability of the point forecast",
}
# These have a value for each threshold.
ABOVE_MAPS = {
    "brier": "mean Brier score of the exceedance",
    "brier_skill": "Brier skill of the exceedance, against the point's own frequency",
}
BELOW_MAPS = {
    "shortfall_brier": "mean Brier score of the shortfall",
    "shortfall_brier_skill": "Brier skill of the shortfall, against the point's own frequency",
}
# The recalibration behind MCB takes time with the square of the cases, so it sees only these.
MOST_CASES = 1000
PART_LEVELS = (np.arange(32) + 0.5) / 32


def sampled(usable: NDArray[np.bool_]) -> set[int]:
    """The cases to recalibrate: a fixed random choice, since a stride could follow a season."""
    return set(np.random.default_rng(0).permutation(np.flatnonzero(usable))[:MOST_CASES].tolist())


def brier_and_skill(stated: Floats, happened: NDArray[np.bool_]) -> Floats:
    """The Brier score and its skill for each column.

    An event that always or never happened leaves no room for skill.
    """
    if not len(stated):
        return np.full((2, stated.shape[1]), np.nan)
    brier, frequency = ((stated - happened) ** 2).mean(axis=0), happened.mean(axis=0)
    reference = frequency * (1 - frequency)
    return np.array([brier, 1 - brier / np.where(reference > 0, reference, np.nan)])


def map_values(
    x: Floats, y: Floats, crps: Floats, inside: Floats, sample: dict[int, Floats]
) -> dict[str, float]:
    """One point's value on each of the `MAPS`.

    `sample` holds the quantiles at `PART_LEVELS` of the sampled cases that were scored.
    """
    scored = ~np.isnan(crps)
    values = dict.fromkeys(MAPS, np.nan) | {"scored": float(scored.sum())}
    if not scored.any():
        return values
    mean, unc = float(crps[scored].mean()), uncertainty(y[scored])
    if sample:
        rows = list(sample)
        parts = verify.decompose(np.array(list(sample.values())), y[rows])
        gain = crps[rows].mean() - (parts.crps - parts.mcb)
        # The predictions and the climatology are both candidates for the recalibration.
        recalibrated = float(np.clip(mean - gain, 0, min(mean, unc)))
        values |= {"mcb": mean - recalibrated, "dsc": unc - recalibrated}
    return values | {
        "mean_crps": mean,
        "mae": float(np.abs(x - y)[scored].mean()),
        "coverage": float(inside[scored].mean()),
        "unc": unc,
        "cpa": verify.cpa(x[scored], y[scored]),
    }
