"""Telling whether a column was made from the outcomes, which no hint may then suggest."""

from collections.abc import Iterator

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.files.evidence.sample import Sample

# With fewer rows, or fewer values, an exact relation may be chance.
_ENOUGH_ROWS, _ENOUGH_VALUES = 20, 10


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's correlation over the rows that have both, or 0 if either is constant."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 2 or not (np.ptp(first[both]) and np.ptp(second[both])):
        return 0.0
    one, other = (own[both] / np.abs(own[both]).max() for own in (first, second))
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.corrcoef(one, other)[0, 1]))


def matches(values: Floats, exact: Floats) -> bool:
    """Whether the values are the exact ones, perhaps rounded, and those are not all the same."""
    both = np.isfinite(values) & np.isfinite(exact)
    values, exact = values[both], exact[both]
    if len(values) < 3 or not np.ptp(exact) or not np.ptp(values):
        return False
    # Cells that were rounded one by one differ from their exact sum by a unit of the last place.
    unit = next((10.0**-k for k in range(7) if np.allclose(values.round(k), values, 1e-12, 0)), 0)
    slack = 0.5 if unit == 1 else 1.01 * unit
    return bool((np.abs(values - exact) <= slack + 1e-6 * np.abs(exact)).all())


def copies(values: Floats, outcomes: Floats) -> bool:
    """Whether the values are the outcomes again, perhaps rounded or in another unit."""
    both = np.isfinite(values) & np.isfinite(outcomes)
    if both.sum() < _ENOUGH_ROWS or len(np.unique(outcomes[both])) < _ENOUGH_VALUES:
        return bool(both.any() and (values[both] == outcomes[both]).all())
    if matches(values, outcomes):
        return True
    # By their changes, since a good forecast of a steep trend is nearly in line with it too.
    return abs(correlation(np.diff(values[both]), np.diff(outcomes[both]))) > 1 - 1e-7


def is_error(values: Floats, forecasts: Floats, outcomes: Floats) -> bool:
    """Whether the values are the forecasts' errors, in one of the usual forms."""
    return any(matches(values, errors) for errors in _errors(forecasts, outcomes))


def _errors(forecasts: Floats, outcomes: Floats) -> Iterator[Floats]:
    """The forecasts' errors in each usual form: signed, absolute, relative, squared or a ratio."""
    with np.errstate(all="ignore"):
        error = outcomes - forecasts
        shares = [error / outcomes, error / forecasts, 2 * error / (outcomes + forecasts)]
        forms = [error, *shares, *(100 * share for share in shares)]
        others = [error**2, outcomes / forecasts, forecasts / outcomes]
    for form in forms:
        yield from (form, -form, np.abs(form))
    yield from others


def is_made_from_outcomes(sample: Sample, place: int) -> bool:
    """Whether a column holds the outcomes again, their errors, or a verdict on those."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    if not sample.table.holds_text(place):
        values = sample.numbers(place)
        if copies(values, outcomes) or is_error(values, forecasts, outcomes):
            return True
    errors = outcomes - forecasts
    known = np.isfinite(errors)
    return _is_verdict(sample.codes(place)[known], errors[known])


def _is_verdict(codes: Ints, errors: Floats) -> bool:
    """Whether a few labels, such as "over" and "under", each take one range of the errors."""
    labels = len(np.unique(codes))
    if labels < 2 or len(codes) < 6 * labels or len(np.unique(errors)) < 3 * labels:
        return False
    ordered = (codes[np.argsort(key, kind="stable")] for key in (errors, np.abs(errors)))
    return any(np.count_nonzero(np.diff(own)) == labels - 1 for own in ordered)
