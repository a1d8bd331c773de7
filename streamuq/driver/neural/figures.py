"""A table's figures under `neural`: conformal IDR's band, and the rest from the network."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.archive.pointers import at
from streamuq.calibration.options import Options
from streamuq.calibration.support import COUNTS
from streamuq.distributions import Band, Prediction
from streamuq.distributions import tailed_steps as steps
from streamuq.distributions.flat import edge_of, rounded
from streamuq.distributions.tailed import Tailed
from streamuq.distributions.whole import FIRST_LEVEL, LAST_LEVEL, MOST_SUMMED, crps_term, whole
from streamuq.driver.figures import BELOW, CRPS, QUANTILES, THROUGH
from streamuq.driver.learners import listed_band
from streamuq.driver.plan import Plan


def band_options(options: Options) -> Options:
    """The options of the method that has the same window and the same band."""
    return Options(
        options.window,
        bounds=options.bounds,
        max_age=options.max_age,
        band=options.band,
        support=options.support,
    )


@step
def _whole_crps(row: Floats, outcome: float) -> float:
    first = min(rounded(steps.quantile_at(row, FIRST_LEVEL)), np.floor(outcome))
    last = max(rounded(steps.quantile_at(row, LAST_LEVEL)), np.floor(outcome))
    if last - first >= MOST_SUMMED:
        return steps.crps_at(row, outcome)
    total = 0.0
    for index in range(int(last - first) + 1):
        total += crps_term(steps.cdf_at(row, edge_of(first + index), True), first + index, outcome)
    return total


@step
def _cdf(row: Floats, z: float, inclusive: bool, is_whole: bool) -> float:
    if is_whole:
        return steps.cdf_at(row, edge_of(np.floor(z) if inclusive else np.ceil(z) - 1), True)
    return steps.cdf_at(row, z, inclusive)


@kernel
def _write(
    distributions: Floats,
    outcomes: Floats,
    wanted: tuple[Floats, Floats],
    is_whole: bool,
    figures: Floats,
) -> None:
    """The kernel of `write_tailed_figures`."""
    (levels, above), flat = wanted, distributions.ravel()
    for index, outcome in enumerate(outcomes):
        row, out = at(flat, index * steps.ROW), figures[index]
        if np.isnan(outcome):
            out[CRPS] = out[BELOW] = out[THROUGH] = np.nan
        else:
            out[CRPS] = _whole_crps(row, outcome) if is_whole else steps.crps_at(row, outcome)
            out[BELOW] = _cdf(row, outcome, False, is_whole)
            out[THROUGH] = _cdf(row, outcome, True, is_whole)
        for place, level in enumerate(levels):
            quantile = steps.quantile_at(row, level)
            out[QUANTILES + place] = rounded(quantile) if is_whole else quantile
        for place, threshold in enumerate(above):
            out[QUANTILES + len(levels) + place] = 1 - _cdf(row, threshold, True, is_whole)


def write_tailed_figures(
    distributions: Floats, outcomes: Floats, plan: Plan, figures: Floats
) -> None:
    """Write the figures of each row of `distributions`, but for N and the band's."""
    _write(distributions, outcomes + 0.0, plan.wanted[:], plan.options.support == COUNTS, figures)


def with_distribution(listed: list[Any], row: Floats, options: Options) -> list[Any]:
    """The `listed_band` of a prediction, from that of its band's method and its `Tailed` row."""
    band = None
    if listed and listed[1] is not None:
        points, lower, upper, _, upper_below = listed
        band = Band(np.array(points), np.array(lower), np.array(upper), upper_below)
    crisp = whole(Tailed(row)) if options.support == COUNTS else Tailed(row)
    return listed_band(Prediction(0.0, 0, crisp, band, {}))
