"""Ranking candidates by CRPS, with a test that allows for dependence between scores."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.verify.comparison import MOST_STRETCHES, p_value_of_stretches

CRPS, COVERED, WIDTH, ERROR, CASES = range(5)
_MOST_BATCHES = 256
# Scores with issue times are summed over so many equal slices of time.
SLICES = 48


class Tally:
    """The candidates' scores, summed over consecutive batches of cases for the test of their gaps.

    Batches double in length, so memory is bounded.
    """

    def __init__(self) -> None:
        self.batches: Floats = np.empty(0)
        self._length, self._cases = 1, 0

    def add(self, scores: Floats) -> None:
        """Add cases, which the first axis counts."""
        cases, earlier = self._cases + len(scores), self._length
        while cases > _MOST_BATCHES * self._length:
            self._length *= 2
        batches = np.zeros((-(-cases // self._length), *scores.shape[1:]))
        if self._cases:
            np.add.at(batches, np.arange(len(self.batches)) * earlier // self._length, self.batches)
        np.add.at(batches, np.arange(self._cases, cases) // self._length, scores)
        self.batches, self._cases = batches, cases


class Overlap(NamedTuple):
    """How far apart two cases must be for their forecasts not to overlap."""

    length: float
    # Whether that is in slices of time, which all windows share, or else in cases.
    sliced: bool


def _stretches(windows: Sequence[Floats], overlap: Overlap) -> Floats:
    """Sums that add up to the means. A stretch is at least thrice the overlap, where it can be."""
    scaled = []
    for window in windows:
        total = window[:, 0].sum(axis=0)
        scaled.append(window / total[CASES] / len(windows))
        if len(windows) > 1 and total[ERROR]:
            scaled[-1][..., [CRPS, WIDTH, ERROR]] /= total[ERROR] / total[CASES]
    sizes = [window[:, 0, CASES].sum() for window in windows]
    if not overlap.sliced:
        apart = min(sizes) / (3 * overlap.length + 3)
        count = int(min(max(min(min(sizes) ** 0.5 / 3, apart), 4), MOST_STRETCHES, min(sizes)))
        parts = [[part.sum(axis=0) for part in np.array_split(each, count)] for each in scaled]
        return np.asarray(np.sum(parts, axis=0))
    slices = np.sum(scaled, axis=0)
    used = np.flatnonzero(slices[:, 0, CASES])
    slices = slices[used[0] : used[-1] + 1]
    apart = len(slices) / max(overlap.length, 1e-9)
    wanted = min(max(max(sizes) ** 0.5 / 3, 4), MOST_STRETCHES, len(used))
    count = int(min(wanted, max(apart / 3, min(apart, 2), 1)))
    stretches = np.array([part.sum(axis=0) for part in np.array_split(slices, count)])
    return np.asarray(stretches[stretches[:, 0, CASES] > 0])


def ranking(
    windows: Sequence[Floats], candidates: Sequence[dict[str, Any]], overlap: Overlap
) -> list[dict[str, Any]]:
    """A row of figures for each candidate, best first.

    With several windows, CRPS and width are in units of each one's MAE. `p_value` tests a candidate
    against the best. All windows share their stretches.
    """
    stretches = _stretches(windows, overlap)
    count, means = len(stretches), stretches.sum(axis=0)
    shares = stretches[:, 0, CASES] if overlap.sliced else np.full(count, 1 / count)
    order = np.argsort(means[:, CRPS], kind="stable")
    rows = []
    for index in order:
        gaps = stretches[:, index, CRPS] - stretches[:, order[0], CRPS]
        crps, covered, width, mae, _ = means[index].tolist()
        figures = {"crps": crps, "skill": 1 - crps / mae if mae else None}
        p_value = p_value_of_stretches(gaps, shares)
        figures |= {"coverage": covered, "width": width, "p_value": p_value}
        rows.append(candidates[index] | figures)
    return rows
