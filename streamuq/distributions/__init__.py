"""Immutable predictive distributions and bands."""

from streamuq.distributions.band import Band
from streamuq.distributions.base import Distribution
from streamuq.distributions.bernstein import Bernstein
from streamuq.distributions.mixture import Mixture
from streamuq.distributions.parametric import Logistic, Normal
from streamuq.distributions.piecewise import Histogram, PiecewiseLinear, Quantiles
from streamuq.distributions.prediction import Prediction
from streamuq.distributions.step import StepDistribution
from streamuq.distributions.vincentized import Vincentized

__all__ = [
    "Band",
    "Bernstein",
    "Distribution",
    "Histogram",
    "Logistic",
    "Mixture",
    "Normal",
    "PiecewiseLinear",
    "Prediction",
    "Quantiles",
    "StepDistribution",
    "Vincentized",
]
