"""The two methods that are IDR itself."""

from streamuq._checks import Floats, Ints
from streamuq._jit import step
from streamuq.archive.band import ROWS, solve_band
from streamuq.archive.chunks import nearest_forecasts
from streamuq.archive.flat import Room, after, row_of
from streamuq.archive.in_sample import MOST_PAIRS, Atoms, in_sample_atoms
from streamuq.archive.interpolation import interpolate, right_share
from streamuq.archive.weighted import WeightedFits
from streamuq.archive.window import FORECAST, OUTCOME, Window
from streamuq.distributions.flat import Steps
from streamuq.methods.base import Fit, Method, MethodOptions
from streamuq.methods.compiled import Compiled, FlatFit, Query, no_band, no_room


@step
def _conformal_idr(query: Query, room: Room) -> FlatFit:
    crisp, band = solve_band(query.chunked, query.forecast, 1.0, room)
    return FlatFit(crisp, band, 0.0)


@step
def _easyuq(query: Query, room: Room) -> FlatFit:
    """The compiled step of `EasyUQ`."""
    chunked, forecast, rest = query.chunked, query.forecast, after(room, 2)
    left, right = nearest_forecasts(chunked, forecast)
    _, at_left = solve_band(chunked, left, 0.0, rest)
    at_right = solve_band(chunked, right, 0.0, after(rest, ROWS))[1] if left < right else at_left
    if not (at_left.size and at_right.size):
        return no_room(room)
    points, values = row_of(room, 0), row_of(room, 1)
    size = interpolate(
        Steps(at_left.points, at_left.lower, at_left.size),
        Steps(at_right.points, at_right.lower, at_right.size),
        right_share(left, right, forecast),
        points,
        values,
    )
    if not query.wants_band:
        return FlatFit(Steps(points, values, size), no_band(room), 0.0)
    _, band = solve_band(chunked, forecast, 1.0, rest)
    return FlatFit(Steps(points, values, size), band, 0.0) if band.size else no_room(room)


class ConformalIDR(Method):
    """The band of two isotonic fits, and the crisp CDF U - U^2/2 + L^2/2 between its bounds."""

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self._weighted = WeightedFits(window, options.half_life) if options.half_life else None

    def predict(self, forecast: float) -> Fit:
        return Fit(*(self._weighted or self.window.sorted).conformal(forecast))

    @classmethod
    def compiled(cls, options: MethodOptions, pooled: bool) -> Compiled:
        return Compiled(_conformal_idr, reads_chunks=True)

    def predict_many(self, forecasts: Floats) -> list[Fit]:
        if self._weighted is None and len(self.window):
            return [Fit(*fit) for fit in self.window.sorted.conformal_many(forecasts)]
        return super().predict_many(forecasts)


class EasyUQ(Method):
    """Plain IDR, interpolated between neighbouring forecasts, inside the conformal-IDR band."""

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self._weighted = WeightedFits(window, options.half_life) if options.half_life else None

    def predict(self, forecast: float) -> Fit:
        if self._weighted:
            return Fit(*self._weighted.fitted(forecast))
        return Fit(self.window.sorted.fitted(forecast), self.conformal_band(forecast))

    @classmethod
    def compiled(cls, options: MethodOptions, pooled: bool) -> Compiled:
        return Compiled(_easyuq, reads_chunks=True)

    def in_sample(self, chosen: Ints) -> Atoms:
        if self._weighted or len(self.window) > MOST_PAIRS:
            return super().in_sample(chosen)
        forecasts = self.window.rows[:, FORECAST]
        shifts = self.window.slope * forecasts
        atoms = in_sample_atoms(forecasts, self.window.rows[:, OUTCOME] - shifts, chosen)
        return atoms._replace(points=atoms.points + shifts[chosen][atoms.owners])
