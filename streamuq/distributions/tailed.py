"""The distribution that `neural` gives, and that given quantiles become."""

from typing import Any, Self

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel
from streamuq.distributions import tailed_steps as steps
from streamuq.distributions.base import Distribution
from streamuq.distributions.tailed_steps import CEILING, FLOOR, HIGH, KNOTS, LEVELS, LOW, ROW
from streamuq.errors import StoreError

_QUANTILE, _CDF, _BELOW, _CRPS, _DENSITY, _MEAN = range(6)
_TABLE_LEVELS = np.union1d(
    np.arange(1, 100) / 100, [1e-4, 1e-3, 0.005, *LEVELS, 0.995, 0.999, 0.9999]
)


@kernel
def _evaluate(row: Floats, what: int, values: Floats) -> Floats:
    """The figure that `what` names, at each of the values."""
    results = np.empty(len(values))
    for index, value in enumerate(values):
        if what == _QUANTILE:
            results[index] = steps.quantile_at(row, value)
        elif what <= _BELOW:
            results[index] = steps.cdf_at(row, value, what == _CDF)
        elif what == _CRPS:
            results[index] = steps.crps_at(row, value)
        else:
            results[index] = (
                steps.density_at(row, value) if what == _DENSITY else steps.mean_of(row)
            )
    return results


def row_of(knots: Floats, limits: tuple[float, float]) -> Floats:
    """The row of the distribution with these knots, whose only atoms are on its bounds."""
    low, high = limits
    return np.append(knots, (low, low, high, high))


class Tailed(Distribution, form="tailed"):
    """Straight lines between 23 quantiles from 1% to 99%, and beyond them tails like Student's.

    Inside its bounds the CDF is never 0 or 1. Mass beyond a bound, or beyond an extreme outcome
    that keeps recurring, is an atom there. `row` is as `tailed_steps` lays it out.
    """

    __slots__ = ("_row",)

    def __init__(self, row: Floats) -> None:
        self._row = row

    def _arguments(self) -> list[Any]:
        return [self._row]

    @classmethod
    def _restored(cls, *arguments: Any) -> Self:
        (row,) = arguments
        if np.shape(row) != (ROW,) or np.isnan(row).any() or not np.isfinite(row[:KNOTS]).all():
            raise StoreError("a stored distribution has the wrong shape")
        return cls(row)

    def _at(self, what: int, values: Floats) -> Floats:
        # A copy, since a read-only or strided array would be compiled for anew.
        return _evaluate(self._row, what, np.array(values, np.float64))

    def _cdf(self, z: Floats) -> Floats:
        return self._at(_CDF, z)

    def _quantile(self, levels: Floats) -> Floats:
        return self._at(_QUANTILE, levels)

    def _crps(self, y: Floats) -> Floats:
        return self._at(_CRPS, y)

    def _pit(self, y: Floats, draws: Floats | float) -> Floats:
        below = self._at(_BELOW, y)
        return below + draws * (self._cdf(y) - below)

    def _logpdf(self, z: Floats) -> Floats:
        if self._row[0] == self._row[KNOTS - 1]:
            return super()._logpdf(z)
        with np.errstate(divide="ignore"):
            return np.log(self._at(_DENSITY, z))

    def _censored(self, low: float, high: float) -> Distribution:
        row = self._row.copy()
        row[[LOW, FLOOR, CEILING, HIGH]] = row[[LOW, FLOOR, CEILING, HIGH]].clip(low, high)
        return Tailed(row)

    def _table_points(self) -> Floats:
        return np.unique(self._quantile(_TABLE_LEVELS))

    def mean(self) -> float:
        return self._at(_MEAN, np.zeros(1)).item()

    def __repr__(self) -> str:
        low, high = self.interval(0.9)
        return f"<Tailed with 90% in [{low:.6g}, {high:.6g}]>"
