"""A window with its method and bounds: the core that `Calibrator` and `Engine` share."""

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq.archive.window import Window
from streamuq.distributions import Prediction
from streamuq.methods.options import Options
from streamuq.methods.registry import METHODS


class Learner:
    """Takes values that were already checked."""

    __slots__ = ("method", "options", "window")

    def __init__(self, options: Options) -> None:
        self.options = options
        self.window = Window(options.window, options.max_age)
        self.method = METHODS[options.method](self.window)

    def learn(self, forecast: float, outcome: float, time: float) -> int:
        """Returns the pair's ticket."""
        return self.window.add(forecast, outcome, time)

    def learn_many(self, forecasts: Floats, outcomes: Floats, times: Floats) -> None:
        self.window.extend(forecasts, outcomes, times)

    def predict(self, forecast: float) -> Prediction:
        n = len(self.window)
        crisp, band = self.method.predict(forecast) if n else self.window.sorted.conformal(forecast)
        if self.options.bounds != (None, None):
            limits = self.options.limits
            crisp, band = crisp._censored(*limits), band._censored(*limits)
        return Prediction(forecast, n, crisp, band)

    def state(self) -> State:
        return {"window": self.window.state()}

    def restore(self, state: State) -> None:
        self.window.restore(state["window"])
