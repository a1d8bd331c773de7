"""CORP reliability curves: the isotonic fit of what happened on what was forecast."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, Ints, finite, fraction, whole
from streamuq.distributions.base import central_levels
from streamuq.errors import InputError
from streamuq.verify.forms import Ensemble, Forecasts, doubt_points, read_some_cases
from streamuq.verify.scores import pinball
from streamuq.verify.stated import Probabilities
from streamuq.verify.uniformity import generator


@dataclass(frozen=True, eq=False)
class Reliability:
    """A curve over the distinct forecast probabilities or quantiles, with a pointwise band for
    the curve of a calibrated forecast. The mean Brier or quantile score is mcb - dsc + unc.
    """

    forecast: Floats
    recalibrated: Floats
    lower: Floats
    upper: Floats
    score: float
    mcb: float
    dsc: float
    unc: float


def _isotonic_mean(groups: Ints, y: Floats) -> Floats:
    from scipy.optimize import isotonic_regression

    counts = np.bincount(groups)
    return np.asarray(isotonic_regression(np.bincount(groups, y) / counts, weights=counts).x)


def _isotonic_quantile(groups: Ints, y: Floats, level: float) -> Floats:
    """The lowest isotonic fit of least pinball loss, by dynamic programming.

    The heap holds the kinks of the least loss so far, as a function of a cap on the fit. Outcomes
    fall within a group, which keeps its fit constant.
    """
    kinks: list[list[float]] = []
    best = []
    for outcome in y[np.lexsort((-y, groups))].tolist():
        heapq.heappush(kinks, [-outcome, 1.0])
        slope = 1 - level
        while len(kinks) > 1 and kinks[0][1] <= slope + 1e-9:
            slope -= heapq.heappop(kinks)[1]
        kinks[0][1] -= slope
        best.append(-kinks[0][0])
    fit: Floats = np.minimum.accumulate(best[::-1])[::-1]
    return np.asarray(fit[np.bincount(groups).cumsum() - 1])


def _curve(
    stated: Floats,
    observed: Floats,
    resampled: Floats,
    fit: Callable[[Ints, Floats], Floats],
    loss: Callable[[Floats], Floats],
    coverage: float,
) -> Reliability:
    """The reliability curve by this `fit`, its band from resamples, and the loss's parts."""
    levels = central_levels(coverage)
    values, groups = np.unique(stated, return_inverse=True)
    curve, constant = fit(groups, observed), fit(0 * groups, observed)
    fits = [fit(groups, column) for column in resampled.T]
    lower, upper = np.quantile(fits, levels, axis=0) if fits else (curve, curve)
    score, best, unc = (float(loss(x).mean()) for x in (stated, curve[groups], constant))
    best = min(best, score, unc)
    return Reliability(values, curve, lower, upper, score, score - best, unc - best, unc)


def event_curve(
    chances: Floats, events: Floats, drawn: Floats | None = None, coverage: float = 0.9
) -> Reliability:
    """The curve of an event's probabilities. Without outcomes `drawn` from them it has no band."""
    drawn = np.empty((len(events), 0)) if drawn is None else drawn
    return _curve(chances, events, drawn, _isotonic_mean, lambda p: (p - events) ** 2, coverage)


def reliability(
    forecasts: Forecasts,
    outcomes: ArrayLike,
    *,
    threshold: float | None = None,
    level: float | None = None,
    coverage: float = 0.9,
    resamples: int = 200,
    seed: int | None = 0,
) -> Reliability:
    """The reliability of P(outcome <= threshold), or of the quantile at `level`. Give one.

    For `Probabilities`, give neither: the curve is then that of their event.

    The band refits the curve to outcomes drawn from the forecasts. Point forecasts at a level are
    taken as quantiles, and their own errors, shifted to make them calibrated, are drawn instead.
    """
    is_event = isinstance(forecasts, Probabilities) and threshold is None and level is None
    if (threshold is None) == (level is None) and not is_event:
        raise InputError("give either a threshold or a level, or pass verify.Probabilities(...)")
    cases, y = read_some_cases(forecasts, outcomes, "a reliability curve")
    shape, rng = (len(y), whole("resamples", resamples, 1, 10**6)), generator(seed)
    if level is None:
        doubt_points(cases, y)
        if threshold is None:
            chances, events = cases.means(), y
        else:
            chances = cases.cdf(finite("threshold", threshold))
            events = (y <= float(threshold)).astype(np.float64)
        drawn = (rng.random(shape) < chances[:, None]).astype(np.float64)
        return event_curve(chances, events, drawn, coverage)
    share = fraction("level", level)
    quantiles = cases.quantiles(np.array([share]))[:, 0]
    if isinstance(cases, Ensemble) and cases.size == 1:
        errors = y - quantiles
        errors -= np.quantile(errors, share, method="inverted_cdf")
        drawn = quantiles[:, None] + rng.choice(errors, shape)
    else:
        drawn = cases.quantiles(np.maximum(rng.random(shape), 2.0**-53))
    return _curve(
        quantiles,
        y,
        drawn,
        lambda groups, values: _isotonic_quantile(groups, values, share),
        lambda fitted: pinball(fitted, y, share),
        coverage,
    )
