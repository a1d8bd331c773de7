"""One row of numbers per pair, and the sums over such rows."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel
from streamuq.archive.pointers import at
from streamuq.archive.sums import pairwise_sum
from streamuq.monitor.sums import FIRST_BIN, PIT_BINS, SUMS, WITHOUT_BAND

# A backfilled pair was never predicted, and has NaN from CRPS on. A retracted one is all NaN.
# One that was predicted without a band has NaN for its thickness and the band's ends.
FORECAST, OUTCOME, CRPS, PIT, RESIDUAL_CRPS, THICKNESS = range(6)
BAND_LOW, BAND_HIGH, LOW, HIGH, SUMMARY = range(6, 11)
# An issued distribution is kept as its quantiles at the middles of equal slices of probability.
SUMMARY_LEVELS = (np.arange(20) + 0.5) / 20
COLUMNS = SUMMARY + len(SUMMARY_LEVELS)
# What the sums need of a row. `_MARKS` is the PIT's bin, times 4, and a bit for each coverage.
_CRPS, _ERROR, _WIDTH, _THICKNESS, _RESIDUAL_CRPS, _BAND_WIDTH, _MARKS, TERMS = range(8)


def is_central(pit: Any, level: Any) -> Any:
    """Whether a randomised PIT, or each of many, lies in the central interval of a `level`.

    Unlike the outcome's place between the interval's ends, this is not flattered by ties.
    """
    return abs(pit - 0.5) <= level / 2


def scored_only(rows: Floats) -> Floats:
    selected: Floats = rows[~np.isnan(rows[:, CRPS])]
    return selected


def without_retracted(rows: Floats) -> Floats:
    selected: Floats = rows[~np.isnan(rows[:, FORECAST])]
    return selected


@kernel
def round_summary(summary: Floats) -> None:
    """Round quantiles that never recur to a thousandth of their range, so that they compress."""
    extent = summary[-1] - summary[0]
    if 1e-300 < extent < math.inf:
        unit = math.ldexp(1.0, math.frexp(extent)[1] - 10)
        for index in range(len(summary)):
            summary[index] = np.rint(summary[index] / unit) * unit + 0.0


@kernel
def round_summaries(summaries: Floats, rows: Ints) -> None:
    for row in rows:
        round_summary(summaries[row])


@kernel
def terms(rows: Floats) -> Floats:
    found = np.empty((len(rows), TERMS))
    for index in range(len(rows)):
        outcome, low, high = rows[index, OUTCOME], rows[index, LOW], rows[index, HIGH]
        band_low, band_high = rows[index, BAND_LOW], rows[index, BAND_HIGH]
        found[index, _CRPS], found[index, _WIDTH] = rows[index, CRPS], high - low
        found[index, _ERROR] = abs(rows[index, FORECAST] - outcome)
        found[index, _THICKNESS] = rows[index, THICKNESS]
        found[index, _RESIDUAL_CRPS] = rows[index, RESIDUAL_CRPS]
        found[index, _BAND_WIDTH] = band_high - band_low
        place = rows[index, PIT] * PIT_BINS
        marks = 4 * int(place) if 0 <= place < PIT_BINS else 4 * (PIT_BINS - 1)
        found[index, _MARKS] = (
            marks + (low <= outcome <= high) + 2 * (band_low <= outcome <= band_high)
        )
    return found


@kernel
def summed(terms: Floats) -> Floats:
    """Add up the terms of the scored pairs, into the array that `Sums` reads."""
    addends, sums = np.zeros((SUMS, len(terms))), np.empty(SUMS)
    scored = 0
    for index in range(len(terms)):
        if not math.isnan(terms[index, _CRPS]):
            marks, bounded = int(terms[index, _MARKS]), math.isfinite(terms[index, _BAND_WIDTH])
            addends[0, scored], addends[1, scored] = 1.0, terms[index, _CRPS]
            addends[2, scored], addends[3, scored] = terms[index, _ERROR], marks & 1
            addends[4, scored], addends[5, scored] = terms[index, _WIDTH], marks >> 1 & 1
            addends[6, scored] = bounded
            if math.isnan(terms[index, _THICKNESS]):
                addends[WITHOUT_BAND, scored] = 1.0
            else:
                addends[7, scored] = terms[index, _THICKNESS]
            addends[8, scored] = terms[index, _RESIDUAL_CRPS]
            addends[9, scored] = terms[index, _BAND_WIDTH] if bounded else 0.0
            addends[FIRST_BIN + (marks >> 2) % PIT_BINS, scored] = 1.0
            scored += 1
    for index in range(SUMS):
        sums[index] = pairwise_sum(at(addends[index], 0), scored)
    return sums


def sums(rows: Floats) -> Floats:
    return summed(terms(rows))
