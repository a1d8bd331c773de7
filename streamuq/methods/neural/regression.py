"""An online ridge regression on 32 terms, which forgets slowly and is solved a sweep at a time."""

from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural.vectors import WIDTH, Singles, load, multiply_add, splat, store

# The coefficients, the terms' products with the target, and their products with each other.
_COEFFICIENTS, _MOMENTS, _GRAM = 0, WIDTH, 2 * WIDTH
SINGLES = _GRAM + WIDTH * WIDTH


@step
def fitted(regression: Singles, terms: Singles) -> float:
    """The regression's value at these terms."""
    even = odd = 0.0
    for k in range(0, WIDTH, 2):
        even += regression[_COEFFICIENTS + k] * terms[k]
        odd += regression[_COEFFICIENTS + k + 1] * terms[k + 1]
    return even + odd


@step
def add(regression: Singles, terms: Singles, target: float, weight: float, kept: float) -> None:
    """Add a pair, after the earlier ones have faded to the share `kept`."""
    # With a tiny part, so that the sums of a term that has gone never become subnormal and slow.
    own, keep = load(terms, 0) + splat(1e-9), splat(kept)
    weighted = own * splat(weight)
    moments = keep * load(regression, _MOMENTS)
    store(regression, _MOMENTS, multiply_add(weighted, splat(target), moments))
    for k in range(WIDTH):
        row = at(regression, _GRAM + k * WIDTH)
        store(row, 0, multiply_add(weighted, splat(terms[k] + 1e-9), keep * load(row, 0)))


@step
def sweep(regression: Singles, penalty: float, rest: Singles) -> None:
    """Solve for each coefficient in turn, given the others. `rest` is room for one vector."""
    left = load(regression, _MOMENTS)
    for k in range(WIDTH):
        row = load(regression, _GRAM + k * WIDTH)
        left = multiply_add(row, splat(-regression[_COEFFICIENTS + k]), left)
    for k in range(WIDTH):
        store(rest, 0, left)
        row, old = at(regression, _GRAM + k * WIDTH), regression[_COEFFICIENTS + k]
        change = (rest[k] - penalty * old) / (row[k] + penalty)
        regression[_COEFFICIENTS + k] = old + change
        left = multiply_add(load(row, 0), splat(-change), left)
