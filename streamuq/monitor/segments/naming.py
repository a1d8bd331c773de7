"""From a category or a range that has changed to the smallest segment that explains the change."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Bools, Floats
from streamuq.monitor.reference import Reference
from streamuq.monitor.segments import scan
from streamuq.monitor.segments.conditions import Condition, members
from streamuq.monitor.segments.rows import Column, SegmentRows
from streamuq.monitor.segments.shifts import LENGTHS

_MOST_CONDITIONS = 3
_LEAST_BEFORE, _LEAST_SINCE = 15, 4
# A further condition must gain this much evidence, beyond the log of how many were tried.
_LEAST_GAIN = 1.0
# A range is cut at no more places than this.
_MOST_EDGES = 40


class Change(NamedTuple):
    """How a segment's errors have changed, from the row `first` on. `Reference` has the terms."""

    first: int
    side: float
    of_sizes: bool
    inflation: float


class Naming:
    """Finds the conditions of a change in some of the latest rows' `errors`. NaN is left out."""

    def __init__(self, rows: SegmentRows, errors: Floats, change: Change) -> None:
        self._rows, self._errors, self._change = rows, errors, change
        is_later = np.arange(len(errors)) >= change.first
        self._before, self._since = (~np.isnan(errors) & part for part in (~is_later, is_later))

    def can_judge(self, conditions: list[Condition]) -> bool:
        """Whether a segment has enough pairs both before the change and since."""
        return not math.isnan(self._shift(members(conditions, self._rows)))

    def best(self, conditions: list[Condition]) -> list[Condition]:
        """The conditions that describe it best, starting from some that show it."""
        if not self.can_judge(conditions):
            return conditions
        for condition in conditions:
            if condition.category is None:
                others = [other for other in conditions if other is not condition]
                conditions = [*others, self._widened(condition, members(others, self._rows))]
        for _ in range(_MOST_CONDITIONS - len(conditions) + 1):
            if (narrower := self._narrowed(conditions)) is None:
                break
            conditions = narrower
        return conditions

    def dated(self, conditions: list[Condition]) -> Change:
        """The change from its likeliest onset on. An earlier one would let any feature that goes
        with time seem to part the changed pairs from the others.
        """
        inside = members(conditions, self._rows)
        places = np.flatnonzero(inside & self._since)[::-1]
        sums = self.reference(inside).scores(self._errors[places]).cumsum()
        evidence = _evidence(sums, np.arange(1, len(sums) + 1))
        evidence[: min(LENGTHS[0], len(sums)) - 1] = -1
        return self._change._replace(first=int(places[evidence.argmax()]))

    def reference(self, inside: Bools) -> Reference:
        """The reference from these pairs' errors before the change."""
        errors = self._errors[inside & self._before][-scan.MOST_OWN :]
        return Reference.of(errors, self._change.side, self._change.of_sizes)

    def changed(self, inside: Bools) -> tuple[Floats, Floats]:
        """The rows of these pairs since the change, and their errors."""
        return self._rows.latest[inside & self._since], self._errors[inside & self._since]

    def _shift(self, inside: Bools) -> float:
        """The mean score of these pairs since the change, by their own past. NaN if too few."""
        since = self._errors[inside & self._since]
        if len(since) < _LEAST_SINCE or (inside & self._before).sum() < _LEAST_BEFORE:
            return math.nan
        return float(self.reference(inside).scores(since).mean())

    def _widened(self, condition: Condition, among: Bools) -> Condition:
        """A range with its neighbours that have changed alike, `among` some of the pairs."""
        place = self._rows.columns[Column(condition.feature, False)]
        cuts = scan.fine_cuts(np.sort(self._rows.latest[:, place][scan.sampled(len(among))]))
        edges = [-scan.OPEN, *cuts.tolist(), scan.OPEN]
        least = self._shift(among & condition.holds(self._rows)) / 2
        below = [*(edge for edge in edges if edge < condition.low), condition.low]
        above = [condition.high, *(edge for edge in edges if edge > condition.high)]
        for outwards in ([*pairwise(below)][::-1], pairwise(above)):
            for low, high in outwards:
                inside = among & replace(condition, low=low, high=high).holds(self._rows)
                # A range with too few pairs to tell is passed over.
                if (shift := self._shift(inside)) < least:
                    break
                if shift >= least:
                    ends = min(low, condition.low), max(high, condition.high)
                    condition = Condition(condition.feature, None, *ends)
        return condition

    def _narrowed(self, conditions: list[Condition]) -> list[Condition] | None:
        """The conditions and the one that best parts changed from unchanged pairs, or None."""
        inside = members(conditions, self._rows)
        changed = inside & self._since
        scores = self.reference(inside).scores(self._errors[changed])
        options = [
            option
            for column, place in self._rows.columns.items()
            for option in self._options(column, place, self._rows.latest[changed, place], scores)
        ]
        if not options:
            return None
        whole, inflation = _evidence(scores.sum(), len(scores)), self._change.inflation
        gains = [(own - whole) / inflation - math.log(tried) for own, tried, _ in options]
        further = options[int(np.argmax(gains))][2]
        part = inside & further.holds(self._rows)
        # Pairs that always had larger errors score higher too, so each part has its own past. And
        # the first pairs may be late outcomes from before the change, so only later ones clear it.
        is_settled = self._before | (changed.cumsum() > len(scores) // 2)
        if max(gains) < math.log(len(options)) + _LEAST_GAIN or not (
            self._shift(inside & ~part & is_settled) < self._shift(part) / 3
        ):
            return None
        return self._without_needless(_joined(conditions, further))

    def _options(
        self, column: Column, place: int, values: Floats, scores: Floats
    ) -> Iterator[tuple[float, int, Condition]]:
        """A column's best condition, with its evidence and the number that were tried."""
        present = ~np.isnan(values)
        distinct, places = np.unique(values[present], return_inverse=True)
        sums, counts = np.bincount(places, scores[present]), np.bincount(places)
        if len(distinct) and column.is_text:
            best = int((evidence := _evidence(sums, counts)).argmax())
            category = self._rows.categories(place)[int(distinct[best])]
            yield evidence.item(best), len(distinct), Condition(column.feature, category)
        elif len(distinct):
            steps = np.unique(np.linspace(0, len(distinct), _MOST_EDGES).astype(np.int64))
            starts, ends = (steps[side] for side in np.triu_indices(len(steps), 1))
            sums, counts = (np.append(0, each.cumsum()) for each in (sums, counts))
            evidence = _evidence(sums[ends] - sums[starts], counts[ends] - counts[starts])
            best = int(evidence.argmax())
            middles = np.maximum(
                (distinct[:-1] + distinct[1:]) / 2, np.nextafter(distinct[:-1], np.inf)
            )
            edges = [-scan.OPEN, *middles.tolist(), scan.OPEN]
            condition = Condition(column.feature, None, edges[starts[best]], edges[ends[best]])
            yield evidence.item(best), len(distinct), condition

    def _without_needless(self, conditions: list[Condition]) -> list[Condition]:
        """Drop the conditions that the others imply: a city needs no word of its region."""
        for condition in conditions[:-1]:
            others = [other for other in conditions if other is not condition]
            if members(conditions, self._rows).sum() >= 0.95 * members(others, self._rows).sum():
                conditions = others
        return conditions


def _evidence(sums: ArrayLike, counts: ArrayLike) -> Floats:
    """The log likelihood ratio that normal scores with these sums have a positive mean."""
    evidence: Floats = np.maximum(sums, 0) ** 2 / np.multiply(2, counts)
    return evidence


def _joined(conditions: list[Condition], further: Condition) -> list[Condition]:
    """Two ranges of one feature become the part that they share."""
    for old in conditions:
        if old.feature == further.feature:
            further = replace(
                further, low=max(old.low, further.low), high=min(old.high, further.high)
            )
    return [*(old for old in conditions if old.feature != further.feature), further]
