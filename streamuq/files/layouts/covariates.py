"""Telling covariates from models' forecasts by their values, where no name says which is which.

A poor model must stay a model. So a column is a covariate only if it does not follow the outcome,
and something else about it is unlike any forecast.
"""

from functools import cached_property

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq.columns.block import Codes
from streamuq.files.chunks.coding import combined, grouped
from streamuq.files.tabular import FEW_ROWS, Tabular

_MOST_ROWS = 16_384
# So many rows can show a scale, and so many more a correlation or a distribution.
_FEW_ROWS, _ENOUGH_ROWS = 4, 20
# How many times larger or smaller than the outcome is near, is far, and is no forecast at all.
_NEAR, _FAR, _WHOLLY_OTHER = 1.5, 4, 10
_LEAST_CORRELATION = 0.3
# The distance between two distribution functions from which they are unlike.
_UNLIKE = 0.6


def covariates(
    table: Tabular, candidates: list[int], outcome: int | None, series: list[int], time: list[int]
) -> list[int]:
    """The candidates that are no forecasts, by the first rows. One always remains."""
    values, own, targets = _sample(table, candidates, outcome, series, time)
    if outcome is None or np.count_nonzero(~np.isnan(values[:, -1])) < _FEW_ROWS:
        found = _flags_among(values[:, : len(candidates)])
    else:
        found = []
        for column in values.T[:-1]:
            rows = ~np.isnan(column + values[:, -1])
            judged = _Candidate(column[rows], values[rows, -1], own[rows], targets[rows])
            found.append(rows.sum() >= _FEW_ROWS and judged.is_covariate())
    return [] if all(found) else [p for p, left in zip(candidates, found, strict=True) if left]


def _sample(
    table: Tabular, candidates: list[int], outcome: int | None, series: list[int], time: list[int]
) -> tuple[Floats, Ints, Ints]:
    """The first rows' candidates and outcomes, and codes of their series and their targets."""
    places = candidates if outcome is None else [*candidates, outcome]
    codes: Codes[tuple[str, ...]] = Codes()
    values, keys = np.empty((0, len(places))), np.empty((0, 2), np.int64)
    for chunk in table.chunks(FEW_ROWS):
        cells = [chunk.column(place) for place in places]
        numbers = np.array([each.numbers(".") for each in cells])
        for row, each in zip(numbers, cells, strict=True):
            if len(odd := np.flatnonzero(np.isnan(row))):
                row[odd] = each.take(odd).numbers(",")
        # A row of history may have a covariate, and has no forecast to tell it from.
        rows = np.flatnonzero((~np.isnan(numbers[: len(candidates)])).sum(axis=0) > 1)
        labels = [
            combined([chunk.column(p, rows).coded for p in own], len(rows)).each(codes.of, np.int64)
            for own in (series, time)
        ]
        values = np.vstack([values, numbers.T[rows]])
        keys = np.vstack([keys, np.column_stack(labels)])
        if len(values) >= _MOST_ROWS:
            break
    return values, keys[:, 0], grouped([keys[:, 0], keys[:, 1]], len(keys))[0]


def _flags_among(values: Floats) -> list[bool]:
    """Which columns hold only 0 and 1 while another is mostly far above. It needs no outcomes."""
    columns = [column[~np.isnan(column)] for column in values.T]
    flags = [_is_flag(column) for column in columns]
    others = [own for own, flag in zip(columns, flags, strict=True) if len(own) and not flag]
    are_large = any(np.median(np.abs(own)) > _FAR for own in others)
    return [flag and are_large for flag in flags]


def _is_flag(values: Floats) -> bool:
    return np.array_equal(np.unique(values), [0, 1])


def _ranks(values: Floats) -> Floats:
    """The values' ranks less their mean, with equal values sharing the mean of their ranks."""
    rising = np.sort(values)
    ranks = (rising.searchsorted(values, "left") + rising.searchsorted(values, "right")) / 2
    return np.asarray(ranks - ranks.mean())


def _is_constant_within(values: Floats, groups: Ints) -> Bools:
    """For each row that is not the first of its group, whether it has the value of the first."""
    codes, firsts = grouped([groups], len(groups))
    return np.delete(values == values[firsts][codes], firsts)


class _Candidate:
    """A column's values `x` beside the outcomes `y`, with codes of their series and targets."""

    def __init__(self, x: Floats, y: Floats, series: Ints, targets: Ints) -> None:
        self._x, self._y, self._series, self._targets = x, y, series, targets

    def is_covariate(self) -> bool:
        if _is_flag(self._x) and self._outcomes_exceed_flag():
            return True
        x, y = self._x, self._y
        if self._distance <= _UNLIKE or np.abs(x - y).mean() <= np.abs(y - np.median(y)).mean():
            return False
        if len(x) >= _ENOUGH_ROWS and self._ignores_levels():
            return True
        if self._has_usual_size():
            return False
        if self._ratio > _WHOLLY_OTHER:
            return True
        if len(x) < _ENOUGH_ROWS:
            return self._ratio > _FAR and self._distance == 1
        if self._correlation > _LEAST_CORRELATION:
            return self._ratio > _FAR and self._is_fixed
        return self._ratio > _FAR or self._is_fixed

    def _outcomes_exceed_flag(self) -> bool:
        """Whether the outcomes leave 0 to 1 too often for a column of 0 and 1 to forecast them.

        A model of rare counts may say only 0 and 1 too, but a later cutoff would move it.
        """
        beyond = (self._y < 0) | (self._y > 1)
        is_unmoved = _is_constant_within(self._x, self._targets).all()
        is_common = beyond.sum() > max(_FEW_ROWS, len(beyond) / 20)
        return bool(beyond.mean() > 0.25 or (is_common and is_unmoved))

    def _has_usual_size(self) -> bool:
        """Whether it has about the size of a mean or a median of the outcomes."""
        own, theirs = np.abs(self._x).mean(), np.abs(self._y).mean()
        # Nixtla has a model that always says 0, which is also the median of rare counts.
        may_be_small = not own or not np.median(self._y)
        return bool(not theirs or (own < _NEAR * theirs and (may_be_small or theirs < _NEAR * own)))

    def _ignores_levels(self) -> bool:
        """Whether it varies, and not with series that differ so much that any model would."""
        if self._x.min() == self._x.max():
            return False
        ranks, sizes = _ranks(self._y), np.bincount(self._series)
        between = np.sum(np.bincount(self._series, ranks) ** 2 / np.maximum(sizes, 1))
        count = np.count_nonzero(sizes)
        share = between / max(float(ranks @ ranks), 1.0) - count / len(ranks)
        return bool(count > _FEW_ROWS and share > 0.15 and self._correlation < 0.1)

    @cached_property
    def _ratio(self) -> float:
        """The larger typical size over the smaller. A few absurd values play no part."""
        small, large = sorted(float(np.median(np.abs(own[own != 0]))) for own in (self._x, self._y))
        return large / small

    @cached_property
    def _correlation(self) -> float:
        x, y = _ranks(self._x), _ranks(self._y)
        return float(x @ y) / max(float(np.linalg.norm(x) * np.linalg.norm(y)), 1.0)

    @cached_property
    def _distance(self) -> float:
        both = np.concatenate([self._x, self._y])
        x, y = (np.sort(own).searchsorted(both, "right") for own in (self._x, self._y))
        return float(np.abs(x - y).max() / len(self._x))

    @cached_property
    def _is_fixed(self) -> bool:
        """Whether it varies, but only with the series or the time, and never with the cutoff."""
        if self._x.min() == self._x.max():
            return False
        repeated = _is_constant_within(self._x, self._targets)
        if len(repeated) >= _FEW_ROWS:
            return bool(repeated.all())
        return bool(_is_constant_within(self._x, self._series).all())
