"""Verification statistics for anyone's forecasts.

`forecasts` is everywhere one of: 1-d point forecasts, a 2-d ensemble with a row for each case, a
sequence of distributions (streamuq's, or frozen ones from scipy.stats), `Probabilities` or a
`QuantileTable`. If forecasts and outcomes both have a pandas index, they are matched by it, and
results are in the forecasts' order.
"""

from streamuq.verify.corp import Reliability, reliability
from streamuq.verify.decomposition import Decomposition, decompose
from streamuq.verify.densities import density_loss
from streamuq.verify.local import local_cramer_von_mises
from streamuq.verify.multivariate import energy_score, variogram_score
from streamuq.verify.potential import potential_crps
from streamuq.verify.ranks import c_index, cpa
from streamuq.verify.regression import IdrFit, idr
from streamuq.verify.roc import RocCurve, RocFrame, roc_movie, uroc
from streamuq.verify.scores import (
    brier_score,
    crps,
    interval_score,
    log_score,
    quantile_score,
    skill_score,
    weighted_interval_score,
)
from streamuq.verify.stated import Probabilities, QuantileTable
from streamuq.verify.uniformity import PitHistogram, PpCurve, pit, pit_histogram, pp_curve

__all__ = [
    "Decomposition",
    "IdrFit",
    "PitHistogram",
    "PpCurve",
    "Probabilities",
    "QuantileTable",
    "Reliability",
    "RocCurve",
    "RocFrame",
    "brier_score",
    "c_index",
    "cpa",
    "crps",
    "decompose",
    "density_loss",
    "energy_score",
    "idr",
    "interval_score",
    "local_cramer_von_mises",
    "log_score",
    "pit",
    "pit_histogram",
    "potential_crps",
    "pp_curve",
    "quantile_score",
    "reliability",
    "roc_movie",
    "skill_score",
    "uroc",
    "variogram_score",
    "weighted_interval_score",
]
