"""The sums over scored pairs, by name. It loads no kernel, so a client starts quickly."""

import math
from typing import NamedTuple, Self

from streamuq._checks import Floats

PIT_BINS = 10
# Places in the sums: where the PIT bins start, and the count of scored pairs that had no band.
FIRST_BIN = 10
WITHOUT_BAND = FIRST_BIN + PIT_BINS
SUMS = WITHOUT_BAND + 1


class Sums(NamedTuple):
    """Sums over the scored pairs, in the order of their array."""

    scored: float
    crps: float
    error: float
    covered: float
    width: float
    band_covered: float
    band_finite: float
    thickness: float
    residual_crps: float
    band_width: float  # of the finite ones
    bins: list[int]
    banded: float

    @classmethod
    def of(cls, summed: Floats) -> Self:
        values = summed.tolist()
        bins = [*map(int, values[FIRST_BIN:WITHOUT_BAND])]
        return cls._make((*values[:FIRST_BIN], bins, values[0] - values[WITHOUT_BAND]))


def defined(value: float) -> float | None:
    """The value, or None for NaN and infinity, so that messages are also valid JSON."""
    return value if math.isfinite(value) else None
