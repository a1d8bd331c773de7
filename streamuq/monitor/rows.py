"""Filling a case's row, in one compiled call when it is issued and one when it is scored."""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel
from streamuq.distributions.flat import BandSteps, Steps, band_figures, quantile_at
from streamuq.distributions.step import step_scores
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
    band = BandSteps(points, lower, upper, len(points), upper_below)
    row[THICKNESS], row[BAND_LOW], row[BAND_HIGH] = band_figures(band, levels[0], levels[1])
    crisp = Steps(points, cdf, len(points))
    for index in range(len(levels)):
        row[LOW + index] = quantile_at(crisp, levels[index])
    return row


@kernel
def scored_row(
    issued: Floats, points: Floats, cdf: Floats, errors: Floats, outcome: float, draw: float
) -> Scored:
    """Complete an issued row, whose distribution is these steps, with its outcome and scores."""
    row = np.empty(COLUMNS)
    for column in range(COLUMNS):
        row[column] = issued[column]
    row[OUTCOME], row[RESIDUAL_CRPS] = outcome, residual_crps(errors, row[FORECAST], outcome)
    row[CRPS], row[PIT] = step_scores(points, cdf, outcome, draw)
    return row, row[CRPS], row[PIT]
