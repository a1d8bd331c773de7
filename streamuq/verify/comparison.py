"""Whether forecasters' scores differ by more than chance.

This is Diebold and Mariano's test, with the variance taken from a few long, consecutive stretches
of time. Their sums are close to independent even if single scores are not, and all series and
horizons share them, so these may err together.
"""

from collections.abc import Sequence

import numpy as np

from streamuq._checks import Floats

_FEWEST_MOMENTS = 8
_FEWEST_STRETCHES, MOST_STRETCHES = 5, 24
# Neighbouring stretches are never quite independent. Tripled p-values leave room for that.
_MARGIN = 3


def p_value_of_stretches(gaps: Floats, shares: Floats) -> float | None:
    """The two-sided p-value of a mean difference of 0, or None if there is no variance.

    `gaps` are the stretches' summed differences, and `shares` their shares of the cases.
    """
    from scipy.special import stdtr

    if (count := len(gaps)) < 2 or not gaps.any():
        return None
    gaps = gaps / np.abs(gaps).max()
    error = np.sqrt(((gaps - shares * gaps.sum()) ** 2).sum() * count / (count - 1))
    return float(2 * stdtr(count - 1, -abs(gaps.sum()) / error)) if error else None


def p_value_of_sums(gaps: Floats, cases: Floats) -> float | None:
    """The same from the stretches' numbers of cases. A gap that never varies is no chance."""
    gaps, cases = gaps[cases > 0], cases[cases > 0]
    if len(gaps) < 2 or not gaps.any():
        return None
    return p_value_of_stretches(gaps, cases / cases.sum()) or 0.0


def stretch_count(moments: int, overlap: float = 0.0) -> int:
    """Into how many stretches to cut so many moments, if a forecast overlaps `overlap` later ones.

    A stretch is thrice as long as the overlap, where that leaves two.
    """
    wanted = min(max(0.6 * moments**0.5, _FEWEST_STRETCHES), MOST_STRETCHES, moments)
    apart = moments / overlap if overlap else np.inf
    return int(min(wanted, max(apart / 3, 2)))


def p_value_of_gaps(gaps: Sequence[Floats], times: Sequence[Floats]) -> float | None:
    """The test of single scores' differences. It is None if there is too little to tell.

    `gaps` and `times` have an array for each series. Without times, they are aligned at their ends.
    """
    if np.isnan(moments := np.concatenate(times)).any():
        moments = np.concatenate([np.arange(-len(own), 0.0) for own in gaps])
    distinct, places = np.unique(moments, return_inverse=True)
    if len(distinct) < _FEWEST_MOMENTS:
        return None
    stretches = places * stretch_count(len(distinct)) // len(distinct)
    sums = np.asarray(np.bincount(stretches, np.concatenate(gaps)), np.float64)
    return p_value_of_sums(sums, np.bincount(stretches).astype(np.float64))


def allowing_for_choice(p_values: Floats) -> Floats:
    """Correct the p-values of all other models against one that was chosen for being the best.

    Any two could have come first and last, so the least is multiplied by the number of pairs of
    models. That model then leaves, and so on, as in Holm's method.
    """
    order, models = p_values.argsort(kind="stable"), np.arange(len(p_values) + 1, 1, -1)
    corrected = np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(_MARGIN * p_values[order] * models * (models - 1) / 2)
    return np.minimum(corrected, 1.0)
