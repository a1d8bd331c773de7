"""What outcomes can be: any number, counts, or 0 and 1."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Bools, Floats, finite, shown
from streamuq.distributions.prediction import BINARY as BINARY
from streamuq.errors import InputError

COUNTS = "counts"
SUPPORTS = COUNTS, BINARY
_RULES = {COUNTS: "a whole number from 0", BINARY: "0, 1, true or false"}
_ADVICE = {
    COUNTS: "The outcomes are small whole numbers, which the predictions could be too.",
    BINARY: "The outcomes are all 0 or 1, and the forecasts could be taken as probabilities.",
}
# Outcomes suggest a support if there are so many, and nine in ten are at most so large.
_ENOUGH, _SMALL = 30, 20
_NONE = np.empty(0)


def support_limits(support: str | None, low: float, high: float) -> tuple[float, float]:
    """The bounds of such outcomes, within those that the user gave."""
    if support is None:
        return low, high
    if any(math.isfinite(end) and end % 1 for end in (low, high)) or high <= 0:
        raise InputError(f"bounds of {support} outcomes must be whole, with room above 0")
    if support == BINARY and not (low <= 0 and high >= 1):
        raise InputError("bounds must hold both 0 and 1 if the support is binary")
    return max(low, 0.0), 1.0 if support == BINARY else high


def are_outside(support: str | None, outcomes: Floats) -> Bools:
    """Which outcomes `checked_outcome` refuses. NaN is missing, and passes."""
    if support is None:
        return np.zeros(len(outcomes), bool)
    most = 1 if support == BINARY else math.inf
    outside: Bools = (outcomes < 0) | (outcomes > most) | (outcomes % 1 > 0)
    return outside


def are_no_probabilities(values: Floats) -> Bools:
    """Which values `check_probability` refuses. NaN is missing, and passes."""
    return (values < 0) | (values > 1)


def checked_outcome(support: str | None, name: str, value: Any) -> float:
    if support == BINARY and isinstance(value, bool | np.bool_):
        return float(value)
    outcome = finite(name, value)
    if support and (outcome < 0 or outcome % 1 or (support == BINARY and outcome > 1)):
        raise InputError(
            f"{name} must be {_RULES[support]}, since the support is {support}; got {shown(value)}"
        )
    return outcome


def check_probability(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        hint = "; divide percentages by 100" if 1 < value <= 100 else ""
        raise InputError(
            f"{name} must be a probability from 0 to 1, since the support is binary; "
            f"got {shown(value)}{hint}"
        )


def check_arrays(support: str | None, forecasts: Floats, outcomes: Floats = _NONE) -> None:
    """Refuse the first value that does not fit the support. NaN is missing, and passes."""
    if support == BINARY:
        for place in np.flatnonzero(are_no_probabilities(forecasts))[:1].tolist():
            check_probability(f"forecasts[{place}]", forecasts.item(place))
    for place in np.flatnonzero(are_outside(support, outcomes))[:1].tolist():
        checked_outcome(support, f"outcomes[{place}]", outcomes.item(place))


def suggested_support(pairs: Floats) -> str | None:
    """The support that these rows of a forecast and an outcome would gain by, if any."""
    forecasts, outcomes = pairs.T
    if len(outcomes) < _ENOUGH or are_outside(COUNTS, outcomes).any():
        return None
    if outcomes.min() == outcomes.max() or (outcomes > _SMALL).mean() > 0.1:
        return None
    return (
        BINARY if outcomes.max() == 1 and 0 <= forecasts.min() <= forecasts.max() <= 1 else COUNTS
    )


def support_advice(suggested: str | None) -> str | None:
    return suggested and f"{_ADVICE[suggested]} Try `--support={suggested}`."
