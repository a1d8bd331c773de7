"""The local coverage test: where in feature space the intervals cover too little or too much."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Floats
from streamuq.calibration.calpit.cases import Column

_FEWEST = 30
_PAIRED = 12
_MOST_REPORTED = 5
Region = tuple[list[dict[str, Any]], NDArray[np.bool_]]


def _slices(column: Column, values: Floats, parts: int) -> Iterator[Region]:
    """The regions of one column: its category, or up to so many ranges of about equal counts."""
    name, category = column
    present = ~np.isnan(values)
    if category is not None:
        yield [{"feature": name, "value": category}], present
    elif present.any():
        distinct = np.unique(values[present])
        cuts = np.quantile(values[present], np.arange(parts) / parts, method="lower")
        starts = distinct if len(distinct) <= parts else np.unique(cuts)
        for start, end in zip(starts, [*starts[1:], np.inf], strict=True):
            inside = (values >= start) & (values < end)
            yield (
                [{"feature": name, "low": float(start), "high": float(values[inside].max())}],
                inside,
            )


def _regions(rows: Floats, columns: dict[Column, int]) -> Iterator[Region]:
    """Sixths of each feature; and thirds of two at once, among the first few."""
    ordered = sorted(columns.items(), key=lambda item: item[1])
    for column, place in ordered:
        yield from _slices(column, rows[:, place], 6)
    thirds = [
        (column[0], [*_slices(column, rows[:, place], 3)]) for column, place in ordered[:_PAIRED]
    ]
    for (name, first), (other, second) in combinations(thirds, 2):
        if name != other:
            yield from (_both(a, b) for a in first for b in second)


def _both(first: Region, second: Region) -> Region:
    """Where two regions meet. A condition that every case fulfils is left unsaid."""
    conditions = [own for named, inside in (first, second) if not inside.all() for own in named]
    return conditions or first[0], first[1] & second[1]


def _described(conditions: list[dict[str, Any]]) -> str:
    return " and ".join(f"{each['feature']} is {_values_in(each)}" for each in conditions)


def _values_in(condition: dict[str, Any]) -> str:
    if "value" in condition:
        return str(condition["value"])
    low, high = condition["low"], condition["high"]
    return f"{low:.4g} to {high:.4g}" if high > low else f"{low:.4g}"


def failures(
    rows: Floats, pits: Floats, columns: dict[Column, int], coverage: float, level: float
) -> list[dict[str, Any]]:
    """Test the counts below, inside and above the interval in each region, against their shares.

    Each is an exact binomial test, and p-values are multiplied by the number of tests.
    """
    from scipy.special import bdtr

    tail = (1 - coverage) / 2
    sides = np.array([pits < tail, (pits >= tail) & (pits <= 1 - tail), pits > 1 - tail])
    regions = [region for region in _regions(rows, columns) if region[1].sum() >= _FEWEST]
    if not regions:
        return []
    counts = np.array([(sides & inside).sum(axis=1) for _, inside in regions])
    sizes, shares = counts.sum(axis=1, keepdims=True), np.array([tail, coverage, tail])
    nearer_tail = np.minimum(bdtr(counts, sizes, shares), bdtr(sizes - counts, sizes, 1 - shares))
    p_values = 2 * counts.size * nearer_tail.min(axis=1)
    found: list[dict[str, Any]] = []
    covered = np.zeros(len(rows), bool)
    # The worst is the one furthest off beyond doubt, which need not be the most significant.
    observed = counts / sizes
    doubt = 4 * np.sqrt(np.maximum(observed * (1 - observed), shares * (1 - shares)) / sizes)
    for index in np.argsort((doubt - np.abs(observed - shares)).min(axis=1), kind="stable"):
        conditions, inside = regions[index]
        if p_values[index] > level or len(found) == _MOST_REPORTED:
            continue
        # A region that mostly repeats those already named says nothing new.
        if covered[inside].mean() < 0.5:
            covered |= inside
            below, within, above = observed[index].tolist()
            where = {"where": _described(conditions), "conditions": conditions}
            figures = {
                "cases": int(inside.sum()),
                "coverage": within,
                "below": below,
                "above": above,
            }
            found.append(where | figures | {"p_value": float(p_values[index])})
    return found
