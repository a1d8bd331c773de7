"""Order statistics of a few values, without sorting them."""

from streamuq._checks import Floats
from streamuq._jit import step


@step
def ranked(values: Floats, count: int, rank: int) -> float:
    """The value with so many before it in rising order. It is for a few dozen values."""
    for candidate in range(count):
        below = through = 0
        for other in range(count):
            below += values[other] < values[candidate]
            through += values[other] <= values[candidate]
        if below <= rank < through:
            return float(values[candidate])
    return 0.0
