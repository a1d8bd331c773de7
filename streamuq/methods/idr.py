"""The two methods that are IDR itself."""

from streamuq._checks import Floats
from streamuq.archive.weighted import weighted_fits
from streamuq.methods.base import Fit, Method


class ConformalIDR(Method):
    """The band of two isotonic fits, and the crisp CDF U - U^2/2 + L^2/2 between its bounds."""

    def predict(self, forecast: float) -> Fit:
        if self.options.half_life is None:
            return Fit(*self.window.sorted.conformal(forecast))
        crisp, band, _ = weighted_fits(self.window, self.options.half_life, forecast)
        return Fit(crisp, band)

    def predict_many(self, forecasts: Floats) -> list[Fit]:
        if self.options.half_life is None and len(self.window):
            return [Fit(*fit) for fit in self.window.sorted.conformal_many(forecasts)]
        return super().predict_many(forecasts)


class EasyUQ(Method):
    """Plain IDR, interpolated between neighbouring forecasts, inside the conformal-IDR band."""

    def predict(self, forecast: float) -> Fit:
        if self.options.half_life is None:
            pairs = self.window.sorted
            return Fit(pairs.fitted(forecast), pairs.conformal(forecast)[1])
        _, band, fitted = weighted_fits(self.window, self.options.half_life, forecast)
        return Fit(fitted, band)
