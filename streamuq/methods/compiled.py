"""A method's prediction as a compiled step, which the row driver calls without the GIL."""

from collections.abc import Callable
from typing import NamedTuple

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.flat import Chunked, Room, row_of
from streamuq.distributions.flat import BandSteps, Steps

# A step may use so many rows of its room, besides what one `solve_band` needs. Each row is at
# least 128 floats longer than the window.
STEP_ROWS = 8


class Query(NamedTuple):
    """A forecast, its window, and the options that a step may read."""

    forecast: float
    rows: Floats  # oldest first, and at least one
    chunked: Chunked  # only for a step that `reads_chunks`
    bins: int
    wants_band: bool


class FlatFit(NamedTuple):
    """A prediction before bounds, lying in the step's room. An empty CDF asks for more room."""

    crisp: Steps
    band: BandSteps
    # Unless it is 0, the prediction is not `crisp`, but normal around the forecast.
    scale: float


Predict = Callable[[Query, Room], FlatFit]


class Compiled(NamedTuple):
    """A method's step, and what it needs."""

    predict: Predict
    reads_chunks: bool = False
    bins: int = 1


@step
def point_mass(point: float, room: Room) -> Steps:
    """The CDF that is sure of one point, in two rows of the room."""
    points, values = row_of(room, 0), row_of(room, 1)
    points[0], values[0] = point, 1.0
    return Steps(points, values, 1)


@step
def open_band(point: float, room: Room) -> BandSteps:
    """The band that claims nothing, in three rows of the room."""
    points, lower, upper = row_of(room, 0), row_of(room, 1), row_of(room, 2)
    points[0], lower[0], upper[0] = point, 0.0, 1.0
    return BandSteps(points, lower, upper, 1, 1.0)


@step
def no_band(room: Room) -> BandSteps:
    return BandSteps(room.memory, room.memory, room.memory, 0, 0.0)


@step
def no_room(room: Room) -> FlatFit:
    """What a step returns to be called again with more room."""
    return FlatFit(Steps(room.memory, room.memory, 0), no_band(room), 0.0)
