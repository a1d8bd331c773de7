"""Quantiles as a forecaster gives them, and the knots of the distribution that they stand for."""

from collections.abc import Iterator
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.distributions.tailed_steps import LEVELS

# Without a level this near to a half, the point forecast stands for the median.
_NEAR_THE_MEDIAN = 0.2


def _normal_scores(levels: Floats) -> Floats:
    return np.array([*map(NormalDist().inv_cdf, levels.tolist())])


KNOT_SCORES = _normal_scores(LEVELS)


@lru_cache(256)
def _lines(levels: tuple[float, ...]) -> tuple[Ints, Floats]:
    """For each knot, the first of the two levels through which its line goes, and how far along."""
    scores = _normal_scores(np.array(levels))
    first = (scores.searchsorted(KNOT_SCORES, "right") - 1).clip(0, len(levels) - 2)
    return first, (KNOT_SCORES - scores[first]) / (scores[first + 1] - scores[first])


class GivenQuantiles(NamedTuple):
    """Values at rising levels. The values may cross."""

    levels: Floats
    values: Floats

    def median(self) -> float | None:
        """The value at a half, or on the line between its neighbours. None if one is lacking."""
        if not self.levels[0] <= 0.5 <= self.levels[-1]:
            return None
        return float(np.interp(0.5, self.levels, np.sort(self.values))) + 0.0

    def knots(self, forecast: float) -> Floats:
        """The quantiles at the `LEVELS`: sorted, and joined and extended as a normal's would be."""
        levels, values = self.levels, np.sort(self.values)
        is_one_sided = not levels[0] <= 0.5 <= levels[-1]
        if is_one_sided or np.abs(levels - 0.5).min() > _NEAR_THE_MEDIAN:
            levels, values = np.sort(np.append(levels, 0.5)), np.sort(np.append(values, forecast))
        if len(levels) == 1:
            return np.full(len(LEVELS), values[0])
        first, along = _lines(tuple(levels.tolist()))
        knots = values[first] + along * (values[first + 1] - values[first])
        return np.asarray(np.maximum.accumulate(knots))


def rows_of(levels: Floats, table: Floats) -> Iterator[GivenQuantiles | None]:
    """The quantiles in each row of a table, in which NaN is missing. None if all are."""
    present = ~np.isnan(table)
    for row, own, count in zip(table, present, present.sum(axis=1).tolist(), strict=True):
        if count == len(levels):
            yield GivenQuantiles(levels, row)
        else:
            yield GivenQuantiles(levels[own], row[own]) if count else None
