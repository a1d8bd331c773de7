"""The compiled calls of one live event. They only put the steps together.

They take bare arrays and numbers, since numba is slow to type a tuple or a bool. A `table` holds
a prediction as `archive.band` lays it out. NaN stands for a missing time, and for the `upper_below`
of a prediction without a band.
"""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.band import CRISP, LOWER, POINTS, UPPER
from streamuq.archive.pointers import at
from streamuq.distributions.flat import (
    BandSteps,
    Steps,
    band_figures,
    crps_at,
    fill_quantiles,
    jump_at,
)
from streamuq.monitor import cases, track_steps
from streamuq.monitor.baseline import residual_crps
from streamuq.monitor.inputs import data_steps, silence_steps


@step
def _crisp(table: Floats) -> Steps:
    return Steps(at(table[POINTS], 0), at(table[CRISP], 0), table.shape[1])


@subroutine
def _issued_row(table: Floats, upper_below: float, forecast: float, levels: Floats) -> Floats:
    row, crisp = np.empty(cases.LOW + len(levels)), _crisp(table)
    row[cases.FORECAST] = forecast
    row[cases.OUTCOME] = row[cases.CRPS] = row[cases.PIT] = row[cases.RESIDUAL_CRPS] = np.nan
    size = crisp.size * (upper_below >= 0)
    band = BandSteps(crisp.points, at(table[LOWER], 0), at(table[UPPER], 0), size, upper_below)
    figures = band_figures(band, levels[0], levels[1])
    row[cases.THICKNESS], row[cases.BAND_LOW], row[cases.BAND_HIGH] = figures
    fill_quantiles(crisp, levels, at(row, cases.LOW))
    return row


@kernel
def issued_row(table: Floats, upper_below: float, forecast: float, levels: Floats) -> Floats:
    """A case's row without its outcome and scores, followed by any further quantiles.

    The first two `levels` are the interval's, and the next ones the summary's.
    """
    return _issued_row(table, upper_below, forecast, levels)


@kernel
def issue(
    table: Floats,
    upper_below: float,
    forecast: float,
    levels: Floats,
    window: Floats,
    track: Floats,
    replaced: int,
    silence: Floats,
    rests: Floats,
    now: float,
    time: float,
    waiting: int,
) -> tuple[Floats, int]:
    """The `issued_row`, and the signals of the track's and the stream's watch.

    It has `replaced` so many forecasts, and so many ids are `waiting` with it.
    """
    row = _issued_row(table, upper_below, forecast, levels)
    signals = track_steps.watch_forecast(
        track, window, forecast, row[cases.THICKNESS], not replaced
    )
    number = track[track_steps.ARRIVALS]
    signals |= silence_steps.forecast_arrived(silence, rests, now, time, number, waiting == 1)
    return row, signals


@kernel
def take_outcome(
    silence: Floats,
    now: float,
    time: float,
    waiting: int,
    data: Floats,
    past: Floats,
    forecast: float,
    outcome: float,
) -> int:
    """A stream's signals. No arrival is noted if `now` is NaN, and no pair if `forecast` is.

    So many ids were `waiting` with it, or 0 if it has no forecast.
    """
    signals = 0
    if not math.isnan(now):
        signals = silence_steps.outcome_arrived(silence, now, time, waiting == 1)
    if not math.isnan(forecast):
        signals |= data_steps.check_pair(data, past, forecast, outcome)
    return signals


@kernel
def score(
    issued: Floats,
    table: Floats,
    errors: Floats,
    outcome: float,
    issued_from: int,
    held: int,
    row: Floats,
    track: Floats,
    values: Floats,
    state: Floats,
    bank: Floats,
) -> tuple[float, int]:
    """Complete the `issued` row in `row`, and watch its pair. Returns the CDF's jump, and signals.

    The PIT is the CDF just below the outcome. An empty table leaves it and the CRPS as they are.
    """
    jump, forecast = 0.0, issued[cases.FORECAST]
    for column in range(cases.COLUMNS):
        row[column] = issued[column]
    row[cases.OUTCOME] = outcome
    if table.size:
        row[cases.CRPS] = crps_at(_crisp(table), outcome)
        row[cases.PIT], through = jump_at(_crisp(table), outcome)
        jump = through - row[cases.PIT]
    if issued_from >= 0:
        row[cases.RESIDUAL_CRPS] = residual_crps(errors, forecast, outcome)
    signals = track_steps.count_pair(track, issued_from, held)
    signals |= track_steps.watch_error(track, values, state, bank, forecast, outcome)
    return jump, signals
