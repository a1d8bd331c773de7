"""The two methods that are IDR itself."""

from streamuq._checks import Floats
from streamuq.archive.weighted import WeightedFits
from streamuq.archive.window import Window
from streamuq.methods.base import Fit, Method, MethodOptions


class ConformalIDR(Method):
    """The band of two isotonic fits, and the crisp CDF U - U^2/2 + L^2/2 between its bounds."""

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self._weighted = WeightedFits(window, options.half_life) if options.half_life else None

    def predict(self, forecast: float) -> Fit:
        return Fit(*(self._weighted or self.window.sorted).conformal(forecast))

    def predict_many(self, forecasts: Floats) -> list[Fit]:
        if self._weighted is None and len(self.window):
            return [Fit(*fit) for fit in self.window.sorted.conformal_many(forecasts)]
        return super().predict_many(forecasts)


class EasyUQ(Method):
    """Plain IDR, interpolated between neighbouring forecasts, inside the conformal-IDR band."""

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self._weighted = WeightedFits(window, options.half_life) if options.half_life else None

    def predict(self, forecast: float) -> Fit:
        if self._weighted:
            return Fit(*self._weighted.fitted(forecast))
        pairs = self.window.sorted
        return Fit(pairs.fitted(forecast), pairs.conformal(forecast)[1])
