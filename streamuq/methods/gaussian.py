"""A normal distribution around the forecast."""

import math

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel, subroutine
from streamuq.archive.band import solve_band
from streamuq.archive.flat import Room, after
from streamuq.archive.sums import pairwise_sum
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.distributions import Normal, StepDistribution
from streamuq.distributions.parametric import UNBOUNDED
from streamuq.methods.base import Fit, Method, MethodOptions
from streamuq.methods.compiled import Compiled, FlatFit, Query, no_band, no_room, point_mass


@kernel
def _scale(rows: Floats, forecast: float) -> float:
    """The root mean squared error, or 0 if the forecast's digits cannot resolve it."""
    squares = np.empty(len(rows))
    for index in range(len(rows)):
        error = rows[index, OUTCOME] - rows[index, FORECAST]
        squares[index] = error * error
    # Errors between the largest accepted values exceed the largest accepted scale.
    scale = min(math.sqrt(pairwise_sum(squares, len(rows)) / len(rows)), LARGEST)
    last_digit = np.nextafter(abs(forecast), np.inf) - abs(forecast)
    return scale if scale > 1e3 * last_digit else 0.0


@subroutine
def _without_band(query: Query, room: Room) -> FlatFit:
    scale = _scale(query.rows, query.forecast)
    return FlatFit(point_mass(query.forecast, room), no_band(room), scale)


@subroutine
def _with_band(query: Query, room: Room) -> FlatFit:
    crisp, _, scale = _without_band(query, room)
    _, band = solve_band(query.chunked, query.forecast, 1.0, after(room, 2))
    return FlatFit(crisp, band, scale) if band.size else no_room(room)


class Gaussian(Method):
    """The single Gaussian: the mean squared error is the variance with the best log score."""

    def predict(self, forecast: float) -> Fit:
        scale = _scale(self.window.rows, forecast)
        crisp = Normal(forecast, scale) if scale else StepDistribution([forecast], [1.0])
        return Fit(crisp, self.conformal_band(forecast))

    @classmethod
    def compiled(cls, options: MethodOptions, pooled: bool) -> Compiled | None:
        if pooled or options.limits != UNBOUNDED:
            return None
        return Compiled(_with_band if options.band else _without_band, reads_chunks=options.band)
