"""river metrics for predictive distributions. All can be reverted, so `utils.Rolling` works."""

import abc
import math
from collections import Counter
from typing import Any

import numpy as np
from river.conf.interval import Interval
from river.metrics.base import RegressionMetric

from streamuq._checks import finite, fraction, positive, shown
from streamuq._concurrency import Locked
from streamuq.distributions import Distribution
from streamuq.errors import InputError
from streamuq.verify import cpa
from streamuq.verify.scores import score_of_interval


class _MeanScore(Locked, RegressionMetric):
    """The weighted mean of a score. It is NaN until the first update."""

    def __init__(self) -> None:
        super().__init__()
        self._total, self._weight, self._count = 0.0, 0.0, 0

    @abc.abstractmethod
    def _score(self, outcome: float, prediction: Any) -> float: ...

    def update(self, y_true: float, y_pred: Any, w: float = 1.0) -> None:
        self._add(y_true, y_pred, w, 1)

    def revert(self, y_true: float, y_pred: Any, w: float = 1.0) -> None:
        if not self._count:
            raise InputError("there is no case to revert")
        self._add(y_true, y_pred, w, -1)

    def get(self) -> float:
        with self._lock:
            return self._total / self._weight if self._weight > 0 else math.nan

    def _add(self, y_true: float, y_pred: Any, w: float, sign: int) -> None:
        weight = 0.0 if finite("w", w) == 0 else sign * positive("w", w)
        score = weight * self._score(finite("y_true", y_true), y_pred)
        with self._lock:
            count = self._count + sign
            sums = (self._total + score, self._weight + weight) if count else (0.0, 0.0)
            self._total, self._weight, self._count = *sums, count


class CRPS(_MeanScore):
    """The mean continuous ranked probability score. For a number it is the absolute error.

    Examples
    --------
    >>> from streamuq.distributions import StepDistribution
    >>> metric = CRPS()
    >>> metric.update(0, StepDistribution.from_sample([0, 1]))
    >>> metric
    CRPS: 0.25
    """

    def _score(self, outcome: float, prediction: Any) -> float:
        if isinstance(prediction, Distribution):
            return float(prediction.crps(outcome))
        return abs(outcome - finite("y_pred", prediction))


class _OfIntervals(_MeanScore):
    """The weighted mean of a score of central intervals."""

    def __init__(self, coverage: float = 0.9) -> None:
        super().__init__()
        self.coverage = fraction("coverage", coverage)

    def _ends(self, prediction: Any) -> tuple[float, float]:
        if isinstance(prediction, Distribution):
            return prediction.interval(self.coverage)
        if isinstance(prediction, Interval):
            return finite("the lower end", prediction.lower), finite(
                "the upper end", prediction.upper
            )
        raise InputError(
            f"y_pred must be a distribution or an Interval, got {shown(prediction)}; "
            "streamuq.river.progressive_val_score passes distributions"
        )


class Coverage(_OfIntervals):
    """The share of outcomes in their central intervals, ends included.

    Of two such metrics, the one nearer to its nominal coverage `is_better_than` the other.

    Parameters
    ----------
    coverage
        The nominal coverage.

    Examples
    --------
    >>> metric = Coverage(0.9)
    >>> for y in (1, 5):
    ...     metric.update(y, Interval(0, 2))
    >>> metric
    Coverage: 0.5
    """

    @property
    def bigger_is_better(self) -> bool:
        return True

    def is_better_than(self, other: "Coverage") -> bool:
        return abs(self.get() - self.coverage) < abs(other.get() - other.coverage)

    def _score(self, outcome: float, prediction: Any) -> float:
        low, high = self._ends(prediction)
        return float(low <= outcome <= high)


class IntervalScore(_OfIntervals):
    """The mean of the central interval's width plus 2 / (1 - coverage) times any miss.

    Parameters
    ----------
    coverage
        The nominal coverage.

    Examples
    --------
    >>> metric = IntervalScore(0.5)
    >>> metric.update(3, Interval(0, 2))
    >>> metric.get()
    6.0
    """

    def _score(self, outcome: float, prediction: Any) -> float:
        return float(score_of_interval(*self._ends(prediction), outcome, self.coverage))


class CPA(Locked, RegressionMetric):
    """The coefficient of predictive ability: 1 for a perfect order, 0.5 for none.

    A distribution is ranked by its mean. Ranks need every pair, so on an endless stream put
    this in `utils.Rolling`. It is NaN until two outcomes differ.

    Examples
    --------
    >>> metric = CPA()
    >>> for y, forecast in [(10, 1), (30, 2), (20, 3)]:
    ...     metric.update(y, forecast)
    >>> metric
    CPA: 0.75
    """

    def __init__(self) -> None:
        super().__init__()
        self._pairs: Counter[tuple[float, float]] = Counter()

    @property
    def bigger_is_better(self) -> bool:
        return True

    @property
    def works_with_weights(self) -> bool:
        return False

    def update(self, y_true: float, y_pred: Any, w: float = 1.0) -> None:
        pair = _pair(y_true, y_pred, w)
        with self._lock:
            self._pairs[pair] += 1

    def revert(self, y_true: float, y_pred: Any, w: float = 1.0) -> None:
        pair = _pair(y_true, y_pred, w)
        with self._lock:
            if pair not in self._pairs:
                raise InputError(f"the pair {pair} was never added, so it cannot be reverted")
            if self._pairs[pair] > 1:
                self._pairs[pair] -= 1
            else:
                del self._pairs[pair]

    def get(self) -> float:
        with self._lock:
            pairs = np.array(list(self._pairs.elements()))
        return cpa(pairs[:, 0], pairs[:, 1]) if len(pairs) > 1 else math.nan


def _pair(y_true: float, y_pred: Any, w: float) -> tuple[float, float]:
    if w != 1:
        raise InputError(f"CPA takes no weights, got w={shown(w)}")
    forecast = y_pred.mean() if isinstance(y_pred, Distribution) else y_pred
    return finite("y_pred", forecast), finite("y_true", y_true)
