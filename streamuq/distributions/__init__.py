"""Immutable predictive distributions and bands."""

from streamuq.distributions import censored as censored
from streamuq.distributions import warped as warped
from streamuq.distributions import whole as whole
from streamuq.distributions.band import Band
from streamuq.distributions.base import Distribution
from streamuq.distributions.bernstein import Bernstein
from streamuq.distributions.mixture import Mixture as Mixture
from streamuq.distributions.parametric import Logistic, Normal
from streamuq.distributions.piecewise import Histogram, Quantiles
from streamuq.distributions.piecewise import PiecewiseLinear as PiecewiseLinear
from streamuq.distributions.prediction import Prediction
from streamuq.distributions.step import StepDistribution
from streamuq.distributions.tailed import Tailed as Tailed
from streamuq.distributions.vincentized import Vincentized as Vincentized

# The forms imported "as" themselves must be registered for a store; users need not name them.
__all__ = [
    "Band",
    "Bernstein",
    "Distribution",
    "Histogram",
    "Logistic",
    "Normal",
    "Prediction",
    "Quantiles",
    "StepDistribution",
]
