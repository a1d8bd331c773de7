"""Pairs, coverage, bias and CRPS for each segment."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.monitor.segments import rows as r
from streamuq.monitor.segments.rows import Column, SegmentRows

ByLabel = dict[str, dict[str, Any]]
Figures = dict[str, ByLabel]
_MOST_CATEGORIES = 100
# A number with so few values has a segment for each. Whole numbers are often codes.
_FEW_VALUES, _FEW_WHOLE_VALUES = 12, 60
_RANGES, _LEAST_DIGITS = 8, 3
# What is added up for a segment.
PAIRS, BIAS, SCORED, COVERED, CRPS, TERMS = range(6)


def terms_of(forecasts: Floats, outcomes: Floats, covered: Floats, crps: Floats) -> Floats:
    """What each pair adds to its segments' sums. One that was not scored has NaN for its CRPS."""
    scored = ~np.isnan(crps)
    scores = np.where(scored, covered, 0.0), np.where(scored, crps, 0.0)
    return np.column_stack((np.ones(len(crps)), forecasts - outcomes, scored, *scores))


def summed_by(places: Ints, terms: Floats, size: int) -> Floats:
    return np.column_stack([np.bincount(places, own, size) for own in terms.T])


def _figures_of(sums: list[float]) -> dict[str, Any]:
    scored = sums[SCORED]
    return {
        "pairs": int(sums[PAIRS]),
        "coverage": sums[COVERED] / scored if scored else None,
        "bias": sums[BIAS] / sums[PAIRS],
        "crps": sums[CRPS] / scored if scored else None,
    }


def of_categories(names: Sequence[str], sums: Floats) -> ByLabel:
    """The figures of the commonest categories, in that order. `sums` has a row for each name."""
    pairs = sums[:, PAIRS].tolist()
    present = np.flatnonzero(pairs).tolist()
    order = sorted(present, key=lambda code: (-pairs[code], names[code]))[:_MOST_CATEGORIES]
    return {names[code]: _figures_of(sums[code].tolist()) for code in order}


def of_numbers(lows: Floats, highs: Floats, sums: Floats) -> ByLabel:
    """A feature's figures by value, or in ranges with about equally many pairs.

    The rows' ends must rise.
    """
    few = _FEW_WHOLE_VALUES if (lows % 1 == 0).all() else _FEW_VALUES
    starts = np.arange(len(lows))
    if len(lows) > few:
        # By its middle, a value that is common gets a range of its own.
        middles = sums[:, PAIRS].cumsum() - sums[:, PAIRS] / 2
        starts = np.unique(middles * _RANGES // sums[:, PAIRS].sum(), return_index=True)[1]
    ranges = [
        (lows.item(start), highs.item(end - 1), sums[start:end].sum(axis=0).tolist())
        for start, end in pairwise([*starts.tolist(), len(lows)])
    ]
    digits = _digits_to_tell_apart({low for low, _, _ in ranges}, _LEAST_DIGITS)
    return {
        range_label(low, high, digits): _figures_of(own) | {"low": low, "high": high}
        for low, high, own in ranges
    }


def _digits_to_tell_apart(numbers: set[float], least: int) -> int:
    """How many significant digits give each number a text of its own."""
    return next(n for n in range(least, 18) if len({_text(x, n) for x in numbers}) == len(numbers))


def range_label(low: float, high: float, digits: int = _LEAST_DIGITS) -> str:
    digits = _digits_to_tell_apart({low, high}, digits)
    return " to ".join(_text(end, digits) for end in dict.fromkeys((low, high)))


def _text(number: float, digits: int) -> str:
    return (
        str(int(number)) if number.is_integer() and abs(number) < 1e15 else f"{number:.{digits}g}"
    )


def joined(by_column: dict[Column, ByLabel]) -> Figures:
    """The columns' figures by feature.

    Where one has text and numbers, a label that both have is told apart.
    """
    figures: Figures = {}
    for column in sorted(by_column, key=lambda column: (column.feature, not column.is_text)):
        for label, own in by_column[column].items():
            known = figures.setdefault(column.feature, {})
            known[f"{label} (number)" if label in known else label] = own
    return figures


def captured(windows: Sequence[SegmentRows]) -> Callable[[], Figures]:
    """Capture some windows' rows. The returned call gives `segments` for all together."""
    taken: dict[Column, list[tuple[Floats, Floats, list[str]]]] = {}
    for window in windows:
        rows = window.latest[~np.isnan(window.latest[:, r.OUTCOME])]
        terms = terms_of(*rows[:, [r.FORECAST, r.OUTCOME, r.COVERED, r.CRPS]].T)
        for column, place in window.columns.items():
            names = window.categories(place) if column.is_text else []
            taken.setdefault(column, []).append((rows[:, place], terms, names))
    return lambda: joined({column: _of_column(column, own) for column, own in taken.items()})


def _of_column(column: Column, parts: list[tuple[Floats, Floats, list[str]]]) -> ByLabel:
    codes: dict[str, int] = {}
    values, terms = list[Any](), list[Floats]()
    for own, own_terms, names in parts:
        present = ~np.isnan(own)
        shared = np.array([codes.setdefault(name, len(codes)) for name in names], np.int64)
        values.append(shared[own[present].astype(np.int64)] if column.is_text else own[present])
        terms.append(own_terms[present])
    if column.is_text:
        sums = summed_by(np.concatenate(values), np.vstack(terms), len(codes))
        return of_categories([*codes], sums)
    numbers, places = np.unique(np.concatenate(values), return_inverse=True)
    return of_numbers(numbers, numbers, summed_by(places, np.vstack(terms), len(numbers)))
