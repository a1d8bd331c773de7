"""The numbers that a table keeps of a prediction, in one row."""

from typing import NamedTuple

from streamuq._checks import Floats

# The randomised PIT lies between BELOW and THROUGH, which differ only if the outcome is an atom.
N, THICKNESS, BAND_LOW, BAND_HIGH, CRPS, BELOW, THROUGH, QUANTILES = range(8)


class Wanted(NamedTuple):
    """After the fixed figures come the quantiles, and then the chances of passing `above`."""

    # In any order. The first two are the interval's, which the band's ends take too.
    levels: Floats
    above: Floats

    @property
    def width(self) -> int:
        return QUANTILES + len(self.levels) + len(self.above)
