"""Calibrated predictive distributions for river models, and the means to score them."""

from streamuq.river.classifier import CalibratedClassifier
from streamuq.river.drift import DriftDetector
from streamuq.river.ensemble import CalibratedEnsemble
from streamuq.river.evaluate import progressive_val_score
from streamuq.river.feature import CalibratedFeature
from streamuq.river.forecaster import CalibratedForecaster
from streamuq.river.metrics import CPA, CRPS, Coverage, IntervalScore
from streamuq.river.regressor import CalibratedRegressor

__all__ = [
    "CPA",
    "CRPS",
    "CalibratedClassifier",
    "CalibratedEnsemble",
    "CalibratedFeature",
    "CalibratedForecaster",
    "CalibratedRegressor",
    "Coverage",
    "DriftDetector",
    "IntervalScore",
    "progressive_val_score",
]
