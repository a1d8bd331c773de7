"""A table's figures under `neural`: conformal IDR's band, and the rest from the network."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel
from streamuq.archive.pointers import at
from streamuq.calibration.options import Options
from streamuq.distributions import Band, Prediction
from streamuq.distributions import tailed_steps as steps
from streamuq.distributions.tailed import Tailed
from streamuq.driver.figures import BELOW, CRPS, QUANTILES, THROUGH
from streamuq.driver.learners import listed_band


def band_options(options: Options) -> Options:
    """Those of the method that has the same window and the same band."""
    return Options(
        options.window, bounds=options.bounds, max_age=options.max_age, band=options.band
    )


@kernel
def write_tailed_figures(
    distributions: Floats, outcomes: Floats, wanted: tuple[Floats, Floats], figures: Floats
) -> None:
    """Write the figures of each row of `distributions`, but for N and the band's."""
    (levels, above), flat = wanted, distributions.ravel()
    for index, outcome in enumerate(outcomes):
        row, out = at(flat, index * steps.ROW), figures[index]
        if np.isnan(outcome):
            out[CRPS] = out[BELOW] = out[THROUGH] = np.nan
        else:
            out[CRPS] = steps.crps_at(row, outcome)
            out[BELOW] = steps.cdf_at(row, outcome, False)
            out[THROUGH] = steps.cdf_at(row, outcome, True)
        for place, level in enumerate(levels):
            out[QUANTILES + place] = steps.quantile_at(row, level)
        for place, threshold in enumerate(above):
            out[QUANTILES + len(levels) + place] = 1 - steps.cdf_at(row, threshold, True)


def with_distribution(listed: list[Any], row: Floats) -> list[Any]:
    """The `listed_band` of a prediction, from that of its band's method and its `Tailed` row."""
    band = None
    if listed and listed[1] is not None:
        points, lower, upper = map(np.array, listed[:3])
        band = Band(points, lower, upper, listed[4])
    return listed_band(Prediction(0.0, 0, Tailed(row), band, {}))
