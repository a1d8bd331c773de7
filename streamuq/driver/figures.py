"""The numbers that a table keeps of a prediction, in one row."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step
from streamuq.archive.pointers import at
from streamuq.distributions import Distribution, Prediction, StepDistribution, unchecked
from streamuq.distributions.flat import (
    BandSteps,
    Steps,
    band_figures,
    crps_at,
    fill_quantiles,
    jump_at,
)
from streamuq.distributions.step import frozen
from streamuq.engine.issued import require_finite

# The randomised PIT lies between BELOW and THROUGH, which differ only if the outcome is an atom.
N, THICKNESS, BAND_LOW, BAND_HIGH, CRPS, BELOW, THROUGH, QUANTILES = range(8)


class Wanted(NamedTuple):
    """The figures that follow the fixed ones: quantiles, then the chances of passing `above`."""

    # In any order. The first two are the interval's, which the band's ends take too.
    levels: Floats
    above: Floats

    @property
    def width(self) -> int:
        return QUANTILES + len(self.levels) + len(self.above)


# A band's points, its bounds at them, and the upper bound left of them.
_BandParts = tuple[Floats, Floats, Floats, float]
_NO_BAND = frozen(np.empty(0)), np.empty(0), np.empty(0), math.nan
# It stands in for a distribution whose own figures are written afterwards.
_POINT_MASS = StepDistribution([0], [1])


@step
def write_figures(
    crisp: Steps, band: BandSteps, outcome: float, wanted: Wanted, out: Floats
) -> None:
    """Fill a row, but for N."""
    levels, above = wanted
    out[THICKNESS], out[BAND_LOW], out[BAND_HIGH] = band_figures(band, levels[0], levels[1])
    if np.isnan(outcome):
        out[CRPS] = out[BELOW] = out[THROUGH] = np.nan
    else:
        out[CRPS] = crps_at(crisp, outcome)
        out[BELOW], out[THROUGH] = jump_at(crisp, outcome)
    fill_quantiles(crisp, levels, at(out, QUANTILES))
    for index in range(len(above)):
        out[QUANTILES + len(levels) + index] = 1 - jump_at(crisp, above[index])[1]


@kernel
def _step_figures(
    crisp: tuple[Floats, Floats],
    band: _BandParts,
    outcome: float,
    wanted: tuple[Floats, Floats],
    out: Floats,
) -> None:
    """Fill a row from Python. It takes plain tuples, since named ones are slow to pass in."""
    (points, cdf), (band_points, lower, upper, upper_below) = crisp, band
    band_steps = BandSteps(band_points, lower, upper, len(band_points), upper_below)
    write_figures(Steps(points, cdf, len(points)), band_steps, outcome, Wanted(*wanted), out)


def figures_of(
    prediction: Prediction, outcome: float, wanted: Wanted, draw: Callable[[], float], out: Floats
) -> None:
    """Fill a row with the numbers that the prediction's messages would have.

    An outcome of NaN has NaN scores. Only a distribution that is not steps calls `draw`.
    """
    crisp, band = prediction.crisp, prediction.band
    parts = (band.points, *unchecked.bounds(band), band.upper_below) if band else _NO_BAND
    steps = crisp if type(crisp) is StepDistribution else _POINT_MASS
    _step_figures((steps.points, steps.values), parts, outcome, wanted[:], out)
    out[N] = prediction.n
    if steps is not crisp:
        _write_other_figures(crisp, outcome, wanted, draw, out)


def _write_other_figures(
    crisp: Distribution, outcome: float, wanted: Wanted, draw: Callable[[], float], out: Floats
) -> None:
    quantiles = unchecked.quantile(crisp, wanted.levels)
    table = unchecked.cdf(crisp, unchecked.table_points(crisp))
    require_finite(quantiles.sum() + table.sum(), "prediction")
    out[QUANTILES : QUANTILES + len(quantiles)] = quantiles
    if not math.isnan(outcome):
        crps, pit = unchecked.score(crisp, outcome, draw())
        require_finite(crps + pit, "score")
        out[CRPS], out[BELOW], out[THROUGH] = crps, pit, pit
    if len(wanted.above):
        out[QUANTILES + len(quantiles) : wanted.width] = 1 - unchecked.cdf(crisp, wanted.above)


def write_normal_figures(
    normals: Distribution, outcomes: Floats, wanted: Wanted, figures: Floats, rows: Ints
) -> None:
    """Overwrite the distribution's figures in these rows, from a column of normals."""
    y, chances = outcomes[:, None], QUANTILES + len(wanted.levels)
    figures[rows, CRPS] = unchecked.crps(normals, y)[:, 0]
    figures[rows, BELOW] = unchecked.cdf(normals, np.nextafter(y, -np.inf))[:, 0]
    figures[rows, THROUGH] = unchecked.cdf(normals, y)[:, 0]
    figures[rows, QUANTILES:chances] = unchecked.quantile(normals, wanted.levels)
    figures[rows, chances:] = 1 - unchecked.cdf(normals, wanted.above)
