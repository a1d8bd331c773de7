"""A schedule as the row driver takes it: track after track, as data and offsets."""

from typing import NamedTuple

from streamuq._checks import Floats, Ints


class Tracks(NamedTuple):
    """The forecasts and the pairs of many tracks, end to end.

    A track is one horizon of one stream. Its forecasts are in the order of issue. Forecast i of
    track k is predicted from the last `window` of `pairs[pair_starts[k]:known[i]]`.
    """

    # Track k has the forecasts from `starts[k]` to `starts[k + 1]`, and the pairs likewise.
    starts: Ints
    pair_starts: Ints
    # A window's rows, in the order in which they become known. They may begin with earlier ones.
    pairs: Floats
    forecasts: Floats
    outcomes: Floats  # to score by; NaN if there is none
    known: Ints
