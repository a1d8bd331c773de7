"""Pairs, coverage, bias and CRPS by segment, over all of a table's scored rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.predictions import Predictions
from streamuq.engine.settings import Settings
from streamuq.monitor.cases import is_central
from streamuq.monitor.segments import tallies
from streamuq.monitor.segments.rows import Column

# A feature's tally has about so many rows at most.
_MOST_VALUES = 20_000


class _Categories:
    """Sums by a feature's category.

    Beyond `_MOST_VALUES` it forgets the rarer half, whose counts then begin anew.
    """

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._sums = np.empty((0, tallies.TERMS))

    def add(self, values: list[str], terms: Floats) -> None:
        codes = self._codes
        places = [codes.setdefault(value, len(codes)) for value in values]
        self._sums = np.pad(self._sums, ((0, len(codes) - len(self._sums)), (0, 0)))
        # One by one, so that the blocks' sizes change no rounding.
        np.add.at(self._sums, places, terms)
        if len(codes) > _MOST_VALUES:
            kept = np.argsort(-self._sums[:, tallies.PAIRS], kind="stable")[: _MOST_VALUES // 2]
            names, self._sums = [*codes], self._sums[kept]
            self._codes = {names[old]: new for new, old in enumerate(kept.tolist())}

    def figures(self) -> tallies.ByLabel:
        return tallies.of_categories([*self._codes], self._sums)


class _Numbers:
    """Sums by a feature's number.

    Beyond `_MOST_VALUES` it joins the numbers that differ only in their last bits.
    """

    def __init__(self) -> None:
        self._lows = self._highs = np.empty(0)
        self._sums, self._dropped_bits = np.empty((0, tallies.TERMS)), 0

    def add(self, values: list[float], terms: Floats) -> None:
        lows, highs = (np.append(ends, values) + 0.0 for ends in (self._lows, self._highs))
        order = lows.argsort(kind="stable")
        bits = lows[order].view(np.int64)
        while (is_new := np.diff(bits >> self._dropped_bits) != 0).sum() >= _MOST_VALUES:
            self._dropped_bits += 1
        places = np.empty(len(lows), np.int64)
        places[order] = np.append(0, is_new.cumsum())
        starts = np.flatnonzero(np.append(True, is_new))
        self._lows, self._highs = lows[order][starts], np.maximum.reduceat(highs[order], starts)
        self._sums = tallies.summed_by(places, np.vstack((self._sums, terms)), len(starts))

    def figures(self) -> tallies.ByLabel:
        return tallies.of_numbers(self._lows, self._highs, self._sums)


class TableSegments:
    """Sums a table's scores by segment.

    Give `add` all predictions, and then ask for the `figures`. `settings` are the streams', by
    their codes, and `names` those of the rows' figures.
    """

    def __init__(self, settings: Sequence[Settings], names: list[str]) -> None:
        self._places = [names.index(name) for name in ("low", "high", "crps", "pit")]
        self._pit_levels = np.array([own.pit_level for own in settings], float)
        self._categories: dict[str, _Categories] = {}
        self._numbers: dict[str, _Numbers] = {}

    def add(self, block: Predictions) -> None:
        if block.features is None:
            return
        rows = block.take(~np.isnan(block.figures[:, self._places[-1]]))
        assert rows.features is not None
        low, high, crps, pit = rows.figures[:, self._places].T
        levels = self._pit_levels[rows.stream]
        is_inside = (low <= rows.outcome) & (rows.outcome <= high)
        covered = np.where(np.isnan(levels), is_inside, is_central(pit, levels))
        terms = tallies.terms_of(rows.forecast, rows.outcome, covered, crps)
        features = [own or {} for own in rows.features.tolist()]
        for name in set().union(*features):
            values: list[Any] = [own.get(name) for own in features]
            if texts := [row for row, value in enumerate(values) if isinstance(value, str)]:
                tally = self._categories.setdefault(name, _Categories())
                tally.add([values[row] for row in texts], terms[texts])
            if numbers := [row for row, value in enumerate(values) if isinstance(value, float)]:
                counted = self._numbers.setdefault(name, _Numbers())
                counted.add([values[row] for row in numbers], terms[numbers])

    def figures(self) -> tallies.Figures:
        return tallies.joined(
            {Column(name, True): own.figures() for name, own in self._categories.items()}
            | {Column(name, False): own.figures() for name, own in self._numbers.items()}
        )
