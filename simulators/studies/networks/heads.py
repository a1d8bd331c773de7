"""What a network's outputs mean: the loss that trains them, and the distribution they give."""

from typing import Protocol

import numpy as np
from scipy.special import expit, log_softmax, ndtr, softmax
from scipy.stats import binom

from simulators.studies.networks.scenario import Floats
from streamuq.distributions import Bernstein, Distribution, Histogram, Normal


class Head(Protocol):
    size: int

    def loss(self, outputs: Floats, y: Floats) -> tuple[float, Floats]:
        """The mean loss, and its gradient in the outputs."""

    def distributions(self, outputs: Floats) -> list[Distribution]:
        """One for each row."""


def squared_error(outputs: Floats, y: Floats) -> tuple[float, Floats]:
    errors = outputs - y[:, None]
    return float(np.mean(errors**2)), 2 * errors / len(y)


def _softplus(values: Floats) -> Floats:
    # The floor keeps a scale positive where the exponential underflows.
    return np.logaddexp(0, values) + 1e-6


class NormalHead:
    """A location and a scale, trained by the normal's closed-form CRPS."""

    size = 2

    def loss(self, outputs: Floats, y: Floats) -> tuple[float, Floats]:
        scale = _softplus(outputs[:, 1])
        z = (y - outputs[:, 0]) / scale
        by_location = 1 - 2 * ndtr(z)
        by_scale = np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
        crps = scale * (by_scale - z * by_location)
        gradient = np.column_stack((by_location, by_scale * expit(outputs[:, 1])))
        return float(crps.mean()), gradient / len(y)

    def distributions(self, outputs: Floats) -> list[Distribution]:
        scales = _softplus(outputs[:, 1])
        return [Normal(*pair) for pair in zip(outputs[:, 0], scales, strict=True)]


class BernsteinHead:
    """A quantile polynomial, trained by the pinball loss at the 99 percentiles."""

    def __init__(self, degree: int = 12) -> None:
        self.size = degree + 1
        self._levels = np.arange(1, 100) / 100
        self._basis = binom.pmf(np.arange(self.size)[:, None], degree, self._levels)

    def _coefficients(self, outputs: Floats) -> Floats:
        # Positive increments keep the quantiles from crossing.
        return np.column_stack((outputs[:, 0], _softplus(outputs[:, 1:]))).cumsum(axis=1)

    def loss(self, outputs: Floats, y: Floats) -> tuple[float, Floats]:
        excess = self._coefficients(outputs) @ self._basis - y[:, None]
        slope = (excess > 0) - self._levels
        # An increment moves its own coefficient and every later one.
        gradient = (slope @ self._basis.T)[:, ::-1].cumsum(axis=1)[:, ::-1]
        gradient[:, 1:] *= expit(outputs[:, 1:])
        return float(np.mean(slope * excess)), gradient / excess.size

    def distributions(self, outputs: Floats) -> list[Distribution]:
        return [Bernstein(row) for row in self._coefficients(outputs)]


class HistogramHead:
    """Probabilities of bins between quantiles of the outcomes, trained by cross-entropy."""

    def __init__(self, outcomes: Floats, edges: int = 50) -> None:
        self._edges = np.unique(np.quantile(outcomes, np.linspace(0, 1, edges)).round(2))
        self.size = len(self._edges) - 1

    def loss(self, outputs: Floats, y: Floats) -> tuple[float, Floats]:
        # Only inner edges count, since rounding can leave an extreme outcome outside the rest.
        hits = np.arange(len(y)), self._edges[1:-1].searchsorted(y, "right")
        logs = log_softmax(outputs, axis=1)
        gradient = np.exp(logs)
        gradient[hits] -= 1
        return float(-logs[hits].mean()), gradient / len(y)

    def distributions(self, outputs: Floats) -> list[Distribution]:
        return [Histogram(self._edges, row) for row in softmax(outputs, axis=1)]
