"""Numbering each track's forecasts and pairs, from block to block."""

import numpy as np

from streamuq._checks import Bools, Ints
from streamuq._jit import kernel


@kernel
def counted_before(chosen: Bools, tracks: Ints, counts: Ints) -> Ints:
    """For each event, how many `chosen` ones its track has had. It adds them to the `counts`."""
    before = np.empty(len(tracks), np.int64)
    for event in range(len(tracks)):
        before[event] = counts[tracks[event]]
        counts[tracks[event]] += chosen[event]
    return before
