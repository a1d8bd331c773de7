"""What a stream's newest pairs say about the size and the bias of its next error."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel
from streamuq.archive.pointers import at
from streamuq.archive.sums import pairwise_sum
from streamuq.archive.window import FORECAST, OUTCOME, Window
from streamuq.calibration.pool.examples import Horizon, horizon_code
from streamuq.calibration.pool.fit import TINY, PoolFit
from streamuq.calibration.pool.loans import Known

OWN_PAIRS, _OTHER_PAIRS, _OTHER_HORIZONS = 24, 12, 2
_OTHER_SHARE, _HALF_LIFE = 0.4, 6
_RECENCY = 2.0 ** (np.arange(1 - OWN_PAIRS, 1) / _HALF_LIFE)


class _Source(NamedTuple):
    """A window whose newest pairs are read, and how they count."""

    horizon: Horizon
    code: float
    is_own: bool
    is_shortest: bool


@lru_cache(maxsize=1024)
def _sources(horizon: Horizon, filled: tuple[Horizon, ...]) -> tuple[_Source, ...]:
    """Choose among the horizons that have pairs: this one, the nearest two, and the shortest."""
    own = horizon_code(horizon)
    others = {horizon_code(other): other for other in filled if other != horizon}
    # The nearest horizons are the most alike, and the shortest has the latest news.
    codes = sorted(others, key=lambda code: (abs(code - own), code))[:_OTHER_HORIZONS]
    if others and min(others) not in codes:
        codes.append(min(others))
    chosen = [(horizon, own)] if horizon in filled else []
    chosen += [(others[code], code) for code in codes]
    shortest = min((code for _, code in chosen), default=own)
    return tuple(_Source(each, code, each == horizon, code == shortest) for each, code in chosen)


@kernel
def weighted_errors(
    rows: Floats, units: Floats, start: int, size: int, factor: float, share: float
) -> tuple[float, float, float, float, float]:
    """Summarise the errors of `size` rows from `start`, each divided by `factor` and its unit.

    Returns the sums of the weights, of the weighted sizes and of the weighted errors; the last
    error; and the forecasts' mean size.
    """
    terms = np.empty(4 * size)
    weights, sizes, errors, levels = 0, size, 2 * size, 3 * size
    largest = second = error = 0.0
    for index in range(size):
        forecast, outcome = rows[start + index, FORECAST], rows[start + index, OUTCOME]
        error = (outcome - forecast) / (factor * units[start + index])
        terms[errors + index], terms[levels + index] = error, abs(forecast)
        second, largest = max(second, min(largest, abs(error))), max(largest, abs(error))
    # One wild pair counts as a large one.
    limit = 5 * second if size > 4 and second > 0 else np.inf
    for index in range(size):
        weight = share * _RECENCY[OWN_PAIRS - size + index]
        error = max(min(terms[errors + index], limit), -limit)
        terms[weights + index] = weight
        terms[sizes + index], terms[errors + index] = weight * abs(error), weight * error
    for first in range(0, len(terms), size):
        terms[first] = pairwise_sum(at(terms, first), size)
    return terms[weights], terms[sizes], terms[errors], error, terms[levels] / size


def known_at_issue(
    fit: PoolFit, forecast: float, horizon: Horizon, windows: Mapping[Any, Window], most: int
) -> Known:
    """Estimate the next error's scale and biases, from at most so many of the window's own pairs.

    The stream's other horizons add some of theirs. All is zero if no scale can be found.
    """
    own = horizon_code(horizon)
    level, total, weight, latest, bias, evidence = abs(forecast), 0.0, 0.0, 0.0, 0.0, 0.0
    if sources := _sources(horizon, tuple([each for each in windows if len(windows[each])])):
        parts = [
            windows[source.horizon].rows[-most if source.is_own else -_OTHER_PAIRS :]
            for source in sources
        ]
        rows, start = np.concatenate(parts), 0
        # Left to numpy, whose powers of an array round differently from a kernel's.
        units = fit.units(rows[:, FORECAST])
        for (_, code, is_own, is_shortest), size in zip(sources, map(len, parts), strict=True):
            weights, sizes, errors, last_error, mean_level = weighted_errors(
                rows, units, start, size, fit.factor(code), 1.0 if is_own else _OTHER_SHARE
            )
            weight, total, bias = weight + weights, total + sizes, bias + errors
            evidence = max(evidence, size * (1.0 if code == own else 0.6))
            if is_shortest:
                latest, level = last_error, (level + mean_level) / 2
            start += size
    prior, belief = fit.prior(level), fit.prior_weight
    if total > 0:
        # The stream's own errors overrule a prior that is far from them.
        reach = 1 + 20 / weight
        prior = min(max(prior, total / weight / reach), total / weight * reach)
    factor = (belief * prior + total) / (belief + weight + TINY)
    scale = factor * (fit.factor(own) * fit.units(forecast))
    if not TINY < scale < 10 * LARGEST or not factor > TINY:
        return [0.0] * 4
    latest, bias = latest / factor, bias / (weight + 1) / factor
    return [scale, min(max(latest, -4.0), 4.0), min(max(bias, -4.0), 4.0), evidence]
