"""Telling a lead from a stream's number, where one run ends before the next begins."""

import numpy as np

from streamuq._checks import Ints
from streamuq.columns.grouping import first_alike, in_order, starts
from streamuq.files.evidence.misfits import is_counter
from streamuq.files.evidence.sample import Sample, usual_gap

_FEWEST_RUNS = 8


def counts_steps(sample: Sample, place: int, others: list[int]) -> bool:
    """Whether a column's numbers run through one series, which goes on at the next time.

    A stream's outcome is most like its own last one. A lead's is more like that of the lead before
    it, and the first lead's like that of the last lead of the run before. The columns `others`
    tell series apart.
    """
    if place not in sample.whole or not sample.places.time or sample.places.issued:
        return False
    numbers, pairs = sample.numbers(place), sample.pairs
    if not is_counter(numbers) or np.nanmin(numbers) not in (0, usual_gap(numbers)):
        return False
    series = first_alike(pairs.stream, *map(sample.codes, others))
    rows = np.flatnonzero(np.isfinite(pairs.outcome + pairs.target + numbers))

    def changes(order: Ints, *keys: Ints) -> tuple[Ints, Ints]:
        """The rows that follow another with the same keys, and the rows that they follow."""
        follows = ~starts(*(key[order] for key in keys))[1:]
        return order[1:][follows], order[:-1][follows]

    by_time = rows[in_order(series[rows], pairs.target[rows], numbers[rows])]
    by_number = rows[in_order(series[rows], numbers[rows], pairs.target[rows])]
    after, before = changes(by_time, series)
    is_new_run = pairs.target[after] != pairs.target[before]
    moves = np.abs(pairs.outcome[after] - pairs.outcome[before])
    after, before = changes(by_number, series, sample.codes(place))
    if min(is_new_run.sum(), (~is_new_run).sum(), len(after)) < _FEWEST_RUNS:
        return False
    own = np.abs(pairs.outcome[after] - pairs.outcome[before]).mean()
    return bool(moves.mean() < 0.9 * own and moves[is_new_run].mean() < own)
