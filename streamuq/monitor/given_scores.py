"""The scores of a forecaster's own quantiles, beside those of ours at the same levels."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.methods.quantiles.given import GivenQuantiles
from streamuq.monitor.sums import defined
from streamuq.verify.comparison import p_value_of_gaps
from streamuq.verify.scores import central_pairs, pinball

# The level of the interval whose coverage is counted. Then for the given quantiles and for ours:
# whether that covered, the weighted interval score, and the mean pinball loss.
LEVEL, GIVEN, OURS, COLUMNS = 0, 1, 4, 7
_SCORES = "coverage", "wis", "pinball"
_SIGNIFICANT = 0.05


@lru_cache(256)
def _intervals(levels: tuple[float, ...], coverage: float) -> tuple[Ints, list[int], float]:
    """The places of all central intervals' ends; and the ends and the level of the nearest."""
    ends = central_pairs(np.array(levels))
    if not len(ends):
        return ends.ravel(), [], math.nan
    low, high = min(ends.tolist(), key=lambda own: abs(1 - 2 * levels[own[0]] - coverage))
    return ends.ravel(), [low, high], round(levels[high] - levels[low], 10)


def row_of(
    given: GivenQuantiles, issued: tuple[float, Floats], outcome: float, coverage: float
) -> list[float]:
    """One pair's scores. `issued`: the point forecast; our quantiles at the levels, and our median.

    The point forecast stands in for a median that was not given.
    """
    (levels, values), (forecast, ours) = given, issued
    ends, nearest, level = _intervals(tuple(levels.tolist()), coverage)
    row = [level]
    for own, median in ((values, [*values[levels == 0.5], forecast][0]), (ours[:-1], ours[-1])):
        losses = pinball(own, outcome, levels)
        wis = (losses[ends].sum() + abs(median - outcome) / 2) / (len(ends) / 2 + 0.5)
        covers = own[nearest[0]] <= outcome <= own[nearest[1]] if nearest else math.nan
        row += [float(covers), float(wis), float(losses.mean())]
    return row


def _mean(values: Floats) -> float | None:
    values = values[~np.isnan(values)]
    return defined(math.fsum(values.tolist()) / len(values)) if len(values) else None


def figures(windows: Sequence[tuple[Floats, Floats]]) -> dict[str, Any] | None:
    """How given quantiles scored beside ours, from the times and the rows of some windows."""
    if not (windows := [window for window in windows if len(window[0])]):
        return None
    rows = np.concatenate([own for _, own in windows])
    given, ours = (
        {name: _mean(rows[:, first + k]) for k, name in enumerate(_SCORES)}
        for first in (GIVEN, OURS)
    )
    gaps = [own[:, GIVEN + 2] - own[:, OURS + 2] for _, own in windows]
    p_value = p_value_of_gaps(gaps, [times for times, _ in windows])
    better, gap = "unknown", math.fsum(np.concatenate(gaps).tolist())
    if p_value is not None and p_value < _SIGNIFICANT:
        better = "ours" if gap > 0 else "given"
    level = _mean(rows[:, LEVEL])
    head = {"pairs": len(rows), "coverage_level": level and round(level, 10)}
    return head | given | {"ours": ours, "p_value": p_value, "better": better}
