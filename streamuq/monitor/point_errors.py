"""The errors of point forecasts that planners report: WAPE, MASE, RMSE and bias."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamuq._checks import Floats
from streamuq.monitor.sums import defined


class ErrorSums(NamedTuple):
    """Sums over scored pairs. An error is the forecast less the outcome."""

    pairs: float
    absolute: float
    squared: float
    signed: float
    outcomes: float  # of their absolute values
    # The absolute errors that repeating the previous outcome would make, at its mean for each pair.
    naive: float

    @classmethod
    def of(cls, forecasts: Floats, outcomes: Floats) -> Self:
        """The sums of one series, whose pairs are in the order of time."""
        changes = np.abs(np.diff(outcomes))
        naive = float(changes.mean()) * len(outcomes) if len(changes) else 0.0
        return cls._make([*error_terms(forecasts, outcomes).sum(axis=1).tolist(), naive])

    @classmethod
    def added(cls, parts: Sequence[Self]) -> Self:
        return cls._make(math.fsum(part[k] for part in parts) for k in range(len(cls._fields)))

    def figures(self) -> dict[str, float | None]:
        """WAPE, MASE, RMSE and bias, with None for what is undefined."""
        squared = ratio(self.squared, self.pairs)
        return {
            "wape": ratio(self.absolute, self.outcomes),
            "mase": ratio(self.absolute, self.naive),
            "rmse": squared and math.sqrt(squared),
            "bias": ratio(self.signed, self.pairs),
        }


def error_terms(forecasts: Floats, outcomes: Floats) -> Floats:
    """A row for each of the `ErrorSums` but the last, with a column for each pair."""
    errors = forecasts - outcomes
    return np.array([np.ones(len(errors)), np.abs(errors), errors**2, errors, np.abs(outcomes)])


def ratio(total: float, count: float) -> float | None:
    """The quotient, or None if it is undefined."""
    return defined(total / count) if count else None
