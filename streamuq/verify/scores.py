"""Proper scores, one for each case. Lower is better."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import (
    Floats,
    Ints,
    aligned,
    finite,
    finite_array,
    fraction,
    fractions,
    same_length,
)
from streamuq.distributions import unchecked
from streamuq.distributions.base import central_levels
from streamuq.errors import InputError
from streamuq.verify.forms import (
    Cases,
    Ensemble,
    EventChances,
    Forecasts,
    StatedQuantiles,
    doubt_points,
    present_members,
    read_cases,
)
from streamuq.verify.weights import Weight, weighted_crps


def pinball(quantiles: Floats, y: Floats | float, level: Floats | float) -> Floats:
    return np.asarray(((y <= quantiles) - level) * (quantiles - y))


def crps(
    forecasts: Forecasts,
    outcomes: ArrayLike,
    *,
    threshold_weight: Weight | None = None,
    quantile_weight: Weight | None = None,
    fair: bool = False,
    skip_missing: bool = False,
) -> Floats:
    """The integral of (F(z) - 1{y <= z})^2 over z, or of twice the quantile score over levels.

    A weight is a range such as (10, None), inside which it is 1, or a function of an array.

    The `fair` score of an ensemble estimates, without bias, that of the distribution from which
    its members were drawn, so ensembles of different sizes compare. With `skip_missing`, each
    case is scored on the members that it has.

    >>> crps([[0, 1]], [10]), crps([[0, 1]], [10], threshold_weight=(8, None))
    (array([9.25]), array([2.]))
    >>> crps([[0, 1, None]], [10], fair=True, skip_missing=True)
    array([9.])
    """
    weights = threshold_weight, quantile_weight
    if not skip_missing:
        return _crps(*read_cases(forecasts, outcomes), fair, *weights)
    rows, y = present_members(forecasts), finite_array("outcomes", aligned(forecasts, outcomes))
    same_length(len(rows), len(y))
    sizes, scores = np.array([len(row) for row in rows]), np.empty(len(y))
    for size in np.unique(sizes):
        own = np.flatnonzero(sizes == size)
        scores[own] = _crps(Ensemble(np.array([rows[k] for k in own])), y[own], fair, *weights)
    return scores


def _crps(
    cases: Cases, y: Floats, fair: bool, by_threshold: Weight | None, by_quantile: Weight | None
) -> Floats:
    weighted = by_threshold is not None or by_quantile is not None
    if not fair:
        return weighted_crps(cases, y, by_threshold, by_quantile) if weighted else cases.crps(y)
    if not isinstance(cases, Ensemble) or cases.size < 2:
        raise InputError("the fair CRPS needs an ensemble with at least two members in every case")
    if by_quantile is not None:
        raise InputError("the fair CRPS takes a threshold_weight, and no quantile_weight")
    if not weighted:
        return cases.fair_crps(y)
    # The plain score is the members' mean error less their spread, which is what `fair` rescales.
    alone = [weighted_crps(Ensemble(m[:, None]), y, by_threshold, None) for m in cases.members.T]
    error = np.mean(alone, axis=0)
    spread = error - weighted_crps(cases, y, by_threshold, None)
    return np.asarray(error - spread * cases.size / (cases.size - 1))


def brier_score(
    forecasts: Forecasts, outcomes: ArrayLike, threshold: float | None = None
) -> Floats:
    """(F(threshold) - 1{y <= threshold})^2. `Probabilities` need no threshold."""
    cases, y = read_cases(forecasts, outcomes)
    if threshold is None:
        if not isinstance(cases, EventChances):
            raise InputError("give a threshold, or pass probabilities as verify.Probabilities(...)")
        return cases.crps(y)
    doubt_points(cases, y)
    threshold = finite("threshold", threshold)
    return (cases.cdf(threshold) - (y <= threshold)) ** 2


def quantile_score(forecasts: Forecasts, outcomes: ArrayLike, level: float) -> Floats:
    """The pinball loss (1{y <= q} - level)(q - y). A point forecast is taken as the quantile q."""
    cases, y = read_cases(forecasts, outcomes)
    level = fraction("level", level)
    return pinball(cases.quantiles(np.array([level]))[:, 0], y, level)


def interval_score(forecasts: Forecasts, outcomes: ArrayLike, coverage: float = 0.9) -> Floats:
    """The central interval's width, plus 2 / (1 - coverage) times the distance to an outcome
    outside it.
    """
    cases, y = read_cases(forecasts, outcomes)
    low, high = cases.quantiles(central_levels(coverage)).T
    return np.asarray(score_of_interval(low, high, y, coverage))


def score_of_interval(low: Any, high: Any, y: Any, coverage: float) -> Any:
    return high - low + 2 * (np.maximum(low - y, 0) + np.maximum(y - high, 0)) / (1 - coverage)


def central_pairs(levels: Floats) -> Ints:
    """A row for each central interval among rising levels, with the places of its ends."""
    return np.argwhere(np.triu(np.abs(levels[:, None] + levels - 1) < 1e-9, 1))


def weighted_interval_score(
    forecasts: Forecasts, outcomes: ArrayLike, levels: ArrayLike | None = None
) -> Floats:
    """The forecast hubs' score: twice the mean pinball loss of the median and the intervals' ends.

    The intervals are the central ones among `levels`, which default to a `QuantileTable`'s own.
    """
    cases, y = read_cases(forecasts, outcomes)
    if levels is None:
        if not isinstance(cases, StatedQuantiles):
            raise InputError("give the levels, or pass quantiles as verify.QuantileTable(...)")
        levels = cases.levels
    rising = np.unique(fractions("levels", levels))
    used = np.append(rising[central_pairs(rising)], 0.5)
    quantiles = cases.quantiles(used).reshape(len(y), len(used))
    return np.asarray(2 * pinball(quantiles, y[:, None], used).mean(axis=1))


def log_score(forecasts: Forecasts, outcomes: ArrayLike) -> Floats:
    """Minus the log density, or probability, of the outcome: infinite if it was ruled out."""
    cases, y = read_cases(forecasts, outcomes)
    if isinstance(cases, EventChances):
        with np.errstate(divide="ignore"):
            return np.asarray(0.0 - np.log(np.where(y > 0, cases.chances, 1 - cases.chances)))
    if not len(y):
        return y
    if isinstance(cases, Ensemble):
        raise InputError("point forecasts and ensembles have no density; score them by their CRPS")
    return -np.concatenate(
        [unchecked.logpdf(item, y[i : i + 1]) for i, item in enumerate(cases.items)]
    )


def skill_score(scores: ArrayLike, reference: ArrayLike) -> float:
    """1 - mean score / mean reference score: 1 is perfect, and 0 no better than the reference.

    Each is a mean or has a score for each case. It is NaN if the reference is perfect or empty.

    >>> skill_score([1, 2], [4, 8])
    0.75
    """
    ours, theirs = (
        finite_array("scores", scores, (0, 1)),
        finite_array("reference", reference, (0, 1)),
    )
    if ours.ndim and theirs.ndim and len(ours) != len(theirs):
        raise InputError(f"got {len(ours)} scores and {len(theirs)} reference scores")
    if (ours < 0).any() or (theirs < 0).any():
        raise InputError("skill needs scores of 0 or more; compare log scores by their difference")
    return float(1 - ours.mean() / theirs.mean()) if ours.size and theirs.any() else math.nan
