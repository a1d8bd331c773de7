"""Filling a case's row, in one compiled call when it is issued and one when it is scored."""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.distributions.step import REACH, step_scores
from streamuq.monitor.baseline import residual_crps
from streamuq.monitor.cases import (
    BAND_HIGH,
    BAND_LOW,
    COLUMNS,
    CRPS,
    FORECAST,
    LOW,
    OUTCOME,
    PIT,
    RESIDUAL_CRPS,
    THICKNESS,
)

# A completed row, and its CRPS and PIT.
Scored = tuple[Floats, float, float]


@step
def _first_reaching(values: Floats, level: float) -> int:
    start, size = 0, len(values)
    while size > 1:
        half = size >> 1
        start += half * (values[np.uint64(start + half - 1)] < level * REACH)
        size -= half
    return int(start + (values[start] < level * REACH))


@kernel
def issued_row(
    points: Floats,
    lower: Floats,
    upper: Floats,
    cdf: Floats,
    upper_below: float,
    forecast: float,
    levels: Floats,
) -> Floats:
    """A row without its outcome and scores, followed by any further quantiles.

    The first two `levels` are the interval's, and the next ones the summary's.
    """
    row = np.empty(LOW + len(levels))
    row[FORECAST] = forecast
    row[OUTCOME] = row[CRPS] = row[PIT] = row[RESIDUAL_CRPS] = np.nan
    thickness = upper_below
    for index in range(len(points)):
        thickness = max(thickness, upper[index] - lower[index])
    row[THICKNESS] = thickness
    start, end = _first_reaching(upper, levels[0]), _first_reaching(lower, levels[1])
    row[BAND_LOW] = (
        -np.inf if upper_below >= levels[0] * REACH else points[min(start, len(points) - 1)]
    )
    row[BAND_HIGH] = points[end] if end < len(points) else np.inf
    for index in range(len(levels)):
        row[LOW + index] = points[min(_first_reaching(cdf, levels[index]), len(points) - 1)]
    return row


@kernel
def scored_row(
    issued: Floats, points: Floats, cdf: Floats, errors: Floats, outcome: float, draw: float
) -> Scored:
    """For an issued row whose distribution is these steps."""
    row = np.empty(COLUMNS)
    for column in range(COLUMNS):
        row[column] = issued[column]
    row[OUTCOME], row[RESIDUAL_CRPS] = outcome, residual_crps(errors, row[FORECAST], outcome)
    row[CRPS], row[PIT] = step_scores(points, cdf, outcome, draw)
    return row, row[CRPS], row[PIT]
