"""The figures that both examples report."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simulators.studies.networks.scenario import Floats
from streamuq.distributions import Distribution

HEADINGS = ("CRPS", "90% coverage", "width")


class Figures(NamedTuple):
    crps: float
    coverage: float
    width: float

    def cells(self) -> tuple[str, str, str]:
        return f"{self.crps:.3f}", f"{self.coverage:.1%}", f"{self.width:.2f}"


def mean(figures: Iterable[Figures]) -> Figures:
    return Figures(*np.mean(list(figures), axis=0).tolist())


def _case(forecast: Distribution, outcome: float) -> Figures:
    low, high = forecast.interval(0.9)
    return Figures(forecast.crps(outcome), low <= outcome <= high, high - low)


def score(forecasts: Iterable[Distribution], outcomes: Floats) -> Figures:
    return mean(_case(*pair) for pair in zip(forecasts, outcomes.tolist(), strict=True))


def log_score(forecasts: Iterable[Distribution], outcomes: Floats) -> float:
    pairs = zip(forecasts, outcomes.tolist(), strict=True)
    return -float(np.mean([forecast.logpdf(outcome) for forecast, outcome in pairs]))
