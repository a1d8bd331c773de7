"""One row of numbers per pair, and the figures that are sums over such rows."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel

# A backfilled pair was never predicted, and has NaN from CRPS on. A retracted one is all NaN.
# One that was predicted without a band has NaN for its thickness and the band's ends.
FORECAST, OUTCOME, CRPS, PIT, RESIDUAL_CRPS, THICKNESS = range(6)
BAND_LOW, BAND_HIGH, LOW, HIGH, SUMMARY = range(6, 11)
# An issued distribution is kept as its quantiles at the middles of equal slices of probability.
SUMMARY_LEVELS = (np.arange(20) + 0.5) / 20
COLUMNS = SUMMARY + len(SUMMARY_LEVELS)
PIT_BINS = 10
_MEANS = (
    "crps",
    "mae",
    "coverage",
    "width",
    "band_coverage",
    "band_finite",
    "thickness",
    "residual_crps",
)
# What the sums need of a row. `_MARKS` is the PIT's bin, times 4, and a bit for each coverage.
_CRPS, _ERROR, _WIDTH, _THICKNESS, _RESIDUAL_CRPS, _BAND_WIDTH, _MARKS, TERMS = range(8)
# The means that are over the pairs that had a band.
_BAND_MEANS = ("band_coverage", "band_finite", "thickness")
# Places in the sums: where the PIT bins start, and the count of scored pairs that had no band.
_FIRST_BIN = len(_MEANS) + 2
WITHOUT_BAND = _FIRST_BIN + PIT_BINS
SUMS = WITHOUT_BAND + 1


def scored_only(rows: Floats) -> Floats:
    selected: Floats = rows[~np.isnan(rows[:, CRPS])]
    return selected


def without_retracted(rows: Floats) -> Floats:
    selected: Floats = rows[~np.isnan(rows[:, FORECAST])]
    return selected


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
def _spread(terms: Floats, addends: Floats) -> int:
    """Fill a column of `addends`, which are all 0, for each scored case. Returns their number."""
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
            addends[_FIRST_BIN + (marks >> 2) % PIT_BINS, scored] = 1.0
            scored += 1
    return scored


def summed(terms: Floats) -> Floats:
    """Add up the terms of the scored pairs.

    The result holds their count, the sums behind `_MEANS`, the sum of the finite band widths, the
    PIT bins' counts, and how many had no band.
    """
    addends = np.zeros((SUMS, len(terms)))
    sums: Floats = np.add.reduce(addends[:, : _spread(terms, addends)], axis=1)
    return sums


def sums(rows: Floats) -> Floats:
    return summed(terms(rows))


def figures(summed: Floats) -> dict[str, Any]:
    """Turn sums into means. What is undefined is None."""
    scored, *totals, band_width = summed[:_FIRST_BIN].tolist()
    total = dict(zip(_MEANS, totals, strict=True))
    means = {name: value / scored if scored else None for name, value in total.items()}
    if without_band := summed.item(WITHOUT_BAND):
        banded = scored - without_band
        means |= {name: total[name] / banded if banded else None for name in _BAND_MEANS}
    return {
        "scored": int(scored),
        **means,
        "skill": defined(1 - total["crps"] / total["mae"]) if total["mae"] else None,
        "band_width": band_width / total["band_finite"] if total["band_finite"] else None,
        "pit_histogram": summed[_FIRST_BIN:WITHOUT_BAND].astype(np.int64).tolist(),
    }


def defined(value: float) -> float | None:
    """Messages carry nil for NaN and infinity, so that they are also valid JSON."""
    return value if math.isfinite(value) else None
