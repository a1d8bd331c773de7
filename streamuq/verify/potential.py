"""What point forecasts are worth, once they are made into distributions."""

from numpy.typing import ArrayLike

from streamuq.verify.decomposition import decompose
from streamuq.verify.forms import Forecasts


def potential_crps(forecasts: Forecasts, outcomes: ArrayLike) -> float:
    """The mean CRPS of EasyUQ, fitted to these very cases: `unc - dsc` of `decompose`.

    No rising map from forecasts to distributions scores lower on them. It uses only the forecasts'
    ranks, so it compares point forecasts that aim at different things, such as a mean and a median.
    Ensembles and distributions are recalibrated under the stochastic order.

    >>> potential_crps([10, 20, 30], [1, 2, 3]), potential_crps([20, 10], [1, 3])
    (0.0, 0.5)
    """
    parts = decompose(forecasts, outcomes)
    return parts.unc - parts.dsc
