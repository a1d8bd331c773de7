"""The two methods that read the PAV blocks directly."""

from streamuq.distributions import Band, StepDistribution
from streamuq.methods.base import Method


class ConformalIDR(Method):
    """The band of two isotonic fits, and the crisp CDF U - U^2/2 + L^2/2 between its bounds."""

    def predict(self, forecast: float) -> tuple[StepDistribution, Band]:
        return self.window.sorted.conformal(forecast)


class EasyUQ(Method):
    """Plain IDR, interpolated between neighbouring forecasts, inside the conformal-IDR band."""

    def predict(self, forecast: float) -> tuple[StepDistribution, Band]:
        pairs = self.window.sorted
        return pairs.fitted(forecast), pairs.conformal(forecast)[1]
