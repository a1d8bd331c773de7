"""Proper scores, one for each case. Lower is better."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite, finite_array, fraction
from streamuq.distributions import unchecked
from streamuq.distributions.base import central_levels
from streamuq.errors import InputError
from streamuq.verify.forms import Ensemble, Forecasts, read_cases
from streamuq.verify.weights import Weight, weighted_crps


def pinball(quantiles: Floats, y: Floats, level: float) -> Floats:
    return np.asarray(((y <= quantiles) - level) * (quantiles - y))


def crps(
    forecasts: Forecasts,
    outcomes: ArrayLike,
    *,
    threshold_weight: Weight | None = None,
    quantile_weight: Weight | None = None,
) -> Floats:
    """The integral of (F(z) - 1{y <= z})^2 over z, or of twice the quantile score over levels.

    A weight is a range such as (10, None), inside which it is 1, or a function of an array.

    >>> crps([[0, 1]], [10]), crps([[0, 1]], [10], threshold_weight=(8, None))
    (array([9.25]), array([2.]))
    """
    cases, y = read_cases(forecasts, outcomes)
    if threshold_weight is None and quantile_weight is None:
        return cases.crps(y)
    return weighted_crps(cases, y, threshold_weight, quantile_weight)


def brier_score(forecasts: Forecasts, outcomes: ArrayLike, threshold: float) -> Floats:
    """(F(threshold) - 1{y <= threshold})^2."""
    cases, y = read_cases(forecasts, outcomes)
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


def log_score(forecasts: Forecasts, outcomes: ArrayLike) -> Floats:
    """Minus the log density at the outcome: infinite outside a forecast's support."""
    cases, y = read_cases(forecasts, outcomes)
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
