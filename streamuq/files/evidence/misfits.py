"""Ways in which numbers cannot be forecasts of some outcomes: too far from them, or too near."""

import numpy as np

from streamuq._checks import Floats
from streamuq.columns.block import Block
from streamuq.columns.grouping import in_order, starts
from streamuq.files.evidence.derived import copies, correlation
from streamuq.files.evidence.sample import are_whole, commonest, usual_gap

# No fewer pairs show anything, and so many show what is merely unlikely.
FEWEST, ENOUGH = 3, 20
# Values that are so many times larger or smaller are on another scale.
_OTHER_SCALE = 5


def distance(values: Floats, others: Floats) -> float:
    """The mean absolute difference, or infinity if the values lack in most of the others' rows."""
    gaps = np.abs(values - others)
    known = gaps[np.isfinite(gaps)]
    is_filled = len(known) >= FEWEST and 2 * len(known) >= np.isfinite(others).sum()
    return float(known.mean()) if is_filled else np.inf


def spread(outcomes: Floats) -> float:
    """The mean absolute error of the best constant."""
    return float(np.nanmean(np.abs(outcomes - np.nanmedian(outcomes))))


def extent(values: Floats) -> str:
    """The values' range, as a message shows it."""
    low, high = np.nanmin(values), np.nanmax(values)
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def is_counter(values: Floats) -> bool:
    """Whether the values are one number, or whole numbers that are evenly spaced."""
    distinct = np.unique(values[np.isfinite(values)])
    return len(distinct) == 1 or (are_whole(distinct) and len(np.unique(np.diff(distinct))) == 1)


def of(values: Floats, outcomes: Floats, is_suspect: bool) -> str | None:
    """Why the values are too far from the outcomes. If they are suspect, a few rows can show it."""
    both = np.isfinite(values) & np.isfinite(outcomes)
    values, outcomes = values[both], outcomes[both]
    if len(values) < FEWEST or not outcomes.any():
        return None
    against = f"the outcomes are {extent(outcomes)}"
    is_far = _is_on_another_scale(values, outcomes)
    if is_counter(values) and (is_far or _is_astray(values, outcomes, is_suspect)):
        what = "only counts from" if np.ptp(values) else "is always"
        return f"{what} {extent(values)}, while {against}"
    return f"is on another scale: {extent(values)}, while {against}" if is_far else None


def _is_on_another_scale(values: Floats, outcomes: Floats) -> bool:
    """Whether most values are many times larger or smaller than the outcomes.

    Forecasts of rare events and of anomalies are small too, but lie amid the outcomes. Forecasts of
    rare events and of anomalies are small too, but lie amid the outcomes.
    """
    size, other = np.abs(values), np.abs(outcomes)
    low, high = np.quantile(outcomes, [0.1, 0.9])
    too_large = (size > _OTHER_SCALE * other) & (size > other.max())
    too_small = (_OTHER_SCALE * size < other) & ((values < low) | (values > high))
    # A few anomalies can keep to one side of 0 by chance.
    if len(values) < ENOUGH / 2 and (other.min() < np.ptp(outcomes) or values.min() < 0):
        too_small[:] = False
    return bool(max(too_large.mean(), too_small.mean()) >= 0.85)


def _is_astray(values: Floats, outcomes: Floats, is_suspect: bool) -> bool:
    """Whether a counter is far worse than a constant."""
    error = distance(values, outcomes)
    if error <= 2 * spread(outcomes) or not np.ptp(outcomes):
        return False
    if len(values) < ENOUGH:
        # Small counts miss by one or two all the time.
        return is_suspect and error > max(0.6 * np.abs(outcomes).mean(), 2 * are_whole(outcomes))
    # Rounded forecasts of small counts are evenly spaced too.
    is_amid = outcomes.min() <= np.median(values) <= outcomes.max() and np.ptp(values) < ENOUGH
    return correlation(values, outcomes) < 0.5 and not is_amid


def _surprises(pairs: Block) -> tuple[Floats, Floats]:
    """The pairs whose outcome is not the commonest nor the one before it, which anyone can hit."""
    known = pairs.take(np.isfinite(pairs.outcome))
    known = known.take(in_order(known.stream, known.horizon))
    is_new = ~starts(known.stream, known.horizon) & starts(known.outcome)
    is_new &= known.outcome != commonest(known.outcome)
    return known.forecast[is_new], known.outcome[is_new]


def is_copy(pairs: Block, is_suspect: bool) -> bool:
    """Whether every forecast equals its outcome, where that is not easy."""
    known = np.isfinite(pairs.outcome)
    if (pairs.forecast[known] != pairs.outcome[known]).any():
        return False
    outcomes = _surprises(pairs)[1]
    return len(outcomes) >= ENOUGH or len(np.unique(outcomes)) >= (2 if is_suspect else 3)


def too_good(pairs: Block) -> str | None:
    """Why the forecasts seem to have known their outcomes."""
    forecasts, outcomes = _surprises(pairs)
    if len(np.unique(outcomes)) < ENOUGH:
        return None
    errors = np.abs(outcomes - forecasts)
    hits, misses = np.mean(errors == 0), errors[errors > 0]
    # Coarse values are often hit by chance, but then the misses are near ones.
    is_fine = not len(misses) or np.median(misses) > 5 * usual_gap(np.append(forecasts, outcomes))
    if hits > 0.95 or (hits > 0.25 and is_fine):
        return f"{hits:.0%} of the forecasts equal their outcome exactly"
    # Along a straight line, any forecast is in step with the outcomes.
    is_irregular = len(np.unique(np.diff(outcomes).round(9))) >= ENOUGH
    if is_irregular and copies(forecasts, outcomes):
        return "the forecasts are the outcomes again, rounded, shifted or scaled"
    return None
