"""Immutable predictive distributions and bands."""

from streamuq.distributions.band import Band
from streamuq.distributions.base import Distribution
from streamuq.distributions.parametric import Logistic, Normal
from streamuq.distributions.prediction import Prediction
from streamuq.distributions.step import StepDistribution

__all__ = [
    "Band",
    "Distribution",
    "Logistic",
    "Normal",
    "Prediction",
    "StepDistribution",
]
