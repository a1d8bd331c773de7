"""One row of numbers per pair, and the figures that are sums over such rows."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Floats

# A backfilled pair was never predicted, and has NaN from CRPS on. A retracted one is all NaN.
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


def scored_only(rows: Floats) -> Floats:
    selected: Floats = rows[~np.isnan(rows[:, CRPS])]
    return selected


def without_retracted(rows: Floats) -> Floats:
    selected: Floats = rows[~np.isnan(rows[:, FORECAST])]
    return selected


def sums(rows: Floats) -> Floats:
    """The count, the sums behind `_MEANS`, the finite band widths, and the PIT bins' counts."""
    case = scored_only(rows).T
    outcome, band_width = case[OUTCOME], case[BAND_HIGH] - case[BAND_LOW]
    bounded = np.isfinite(band_width)
    terms = np.array(
        [
            np.ones_like(outcome),
            case[CRPS],
            np.abs(case[FORECAST] - outcome),
            (case[LOW] <= outcome) & (outcome <= case[HIGH]),
            case[HIGH] - case[LOW],
            (case[BAND_LOW] <= outcome) & (outcome <= case[BAND_HIGH]),
            bounded,
            case[THICKNESS],
            case[RESIDUAL_CRPS],
            np.where(bounded, band_width, 0.0),
        ]
    )
    bins = np.minimum(case[PIT] * PIT_BINS, PIT_BINS - 1).astype(np.int64)
    return np.concatenate((terms.sum(axis=1), np.bincount(bins, minlength=PIT_BINS)))


def figures(summed: Floats) -> dict[str, Any]:
    """Turn sums into means. What is undefined is None."""
    scored, *totals, band_width = summed[:-PIT_BINS].tolist()
    total = dict(zip(_MEANS, totals, strict=True))
    return {
        "scored": int(scored),
        **{name: value / scored if scored else None for name, value in total.items()},
        "skill": defined(1 - total["crps"] / total["mae"]) if total["mae"] else None,
        "band_width": band_width / total["band_finite"] if total["band_finite"] else None,
        "pit_histogram": summed[-PIT_BINS:].astype(np.int64).tolist(),
    }


def defined(value: float) -> float | None:
    """Messages carry nil for NaN and infinity, so that they are also valid JSON."""
    return value if math.isfinite(value) else None
