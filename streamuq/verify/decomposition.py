"""The mean CRPS, split into miscalibration, discrimination and uncertainty."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, one_of, paired
from streamuq.errors import InputError
from streamuq.verify.total_order import isotonic_crps


@dataclass(frozen=True)
class Decomposition:
    """crps = mcb - dsc + unc."""

    crps: float
    mcb: float
    dsc: float
    unc: float


def uncertainty(outcomes: Floats) -> float:
    """The mean CRPS of the outcomes' own empirical distribution."""
    share = np.arange(1, len(outcomes)) / len(outcomes)
    return float((share * (1 - share) * np.diff(np.sort(outcomes))).sum())


def decompose(forecasts: ArrayLike, outcomes: ArrayLike, kind: str = "iso") -> Decomposition:
    """Split the mean CRPS of point forecasts, which is their mean absolute error."""
    one_of("kind", kind, ["iso"])
    x, y = paired(forecasts, outcomes)
    if not len(y):
        raise InputError("a decomposition needs at least one pair")
    crps, unc = float(np.abs(x - y).mean()), uncertainty(y)
    recalibrated = min(isotonic_crps(x, y), crps, unc)
    return Decomposition(crps, crps - recalibrated, unc - recalibrated, unc)
