"""A normal distribution around the forecast."""

import math

from streamuq._checks import LARGEST
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.distributions import Normal, StepDistribution
from streamuq.methods.base import Fit, Method


class Gaussian(Method):
    """The single Gaussian: the mean squared error is the variance with the best log score."""

    def predict(self, forecast: float) -> Fit:
        errors = self.window.rows[:, OUTCOME] - self.window.rows[:, FORECAST]
        # Errors between the largest accepted values exceed the largest accepted scale.
        scale = min(math.sqrt((errors * errors).mean()), LARGEST)
        resolved = scale > 1e3 * math.ulp(forecast)
        crisp = Normal(forecast, scale) if resolved else StepDistribution([forecast], [1.0])
        return Fit(crisp, self.window.sorted.conformal(forecast)[1])
