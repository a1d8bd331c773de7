"""A pool's additive model: a term for each covariate, range of one, and category.

A term is fitted to what the others leave. It counts only as far as its evidence stands out from
noise, so covariates that say nothing cost nearly nothing.
"""

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural.pool_layout import TERM, TERM_ROWS

# A term shifts by two coefficients, of the stream's unit and its level, and has one for the scale.
KEY, COUNT, BY_UNIT, BY_LEVEL, ON_SCALE = range(5)
_UNIT_SQUARES, _LEVEL_SQUARES, _PRODUCTS, _UNIT_AIM, _LEVEL_AIM, _SQUARES, _SCALE_AIM = range(5, 12)
# A name's first row also has two running means, as in a stream, and two of its effects' sizes.
FIRST_MEAN, SECOND_MEAN, SHIFT_SIZE, SCALE_SIZE = range(12, 16)
_PROBES = 8


@step
def find(terms: Floats, key: float) -> int:
    """Where a key's row begins, or -1."""
    for probe in range(_PROBES):
        start = (int(key) + probe) % TERM_ROWS * TERM
        if terms[start + KEY] == key:
            return start
    return -1


@step
def enter(terms: Floats, key: float) -> Floats:
    """A key's row. A new one takes the place of the rarest nearby, and the others there age."""
    start = find(terms, key)
    if start < 0:
        start = int(key) % TERM_ROWS * TERM
        for probe in range(_PROBES):
            other = (int(key) + probe) % TERM_ROWS * TERM
            start = other if terms[other + COUNT] < terms[start + COUNT] else start
        for probe in range(_PROBES if terms[start + KEY] else 0):
            terms[(int(key) + probe) % TERM_ROWS * TERM + COUNT] *= 0.95
        for column in range(TERM):
            terms[start + column] = 0.0
        terms[start + KEY] = key
    return at(terms, start)


@step
def _shrunk(evidence: float, noise: float) -> float:
    """The share of an estimate to keep, given its square in standard errors."""
    return max(1 - noise / evidence, 0.0) if evidence > 0 else 0.0


@step
def fit(
    term: Floats,
    values: tuple[float, float, float],
    left: tuple[float, float],
    rates: tuple[float, float, float],
) -> tuple[float, float]:
    """Add a pair to a term, and return what is then left of the error and of its log size.

    `values` are what its three coefficients multiply. `rates`: the pair's weight, the least rate of
    forgetting, and how many squared standard errors are taken for noise.
    """
    (unit, level, plain), (weight, least, noise) = values, rates
    term[COUNT] += 1
    # Early pairs fade, since they saw the other terms before those had settled.
    kept = 1 - max(least, 0.6 / (term[COUNT] + 1))
    target = left[0] + term[BY_UNIT] * unit + term[BY_LEVEL] * level
    term[_UNIT_SQUARES] = kept * term[_UNIT_SQUARES] + weight * unit * unit
    term[_LEVEL_SQUARES] = kept * term[_LEVEL_SQUARES] + weight * level * level
    term[_PRODUCTS] = kept * term[_PRODUCTS] + weight * unit * level
    term[_UNIT_AIM] = kept * term[_UNIT_AIM] + weight * unit * target
    term[_LEVEL_AIM] = kept * term[_LEVEL_AIM] + weight * level * target
    # As if there were two more pairs of no effect, so that no single pair can make a large one.
    ridge = 1.001 + 2 / (term[_UNIT_SQUARES] + 1e-9)
    units, levels = term[_UNIT_SQUARES] * ridge + 1e-9, term[_LEVEL_SQUARES] * ridge + 1e-9
    determinant = units * levels - term[_PRODUCTS] ** 2
    by_unit = (term[_UNIT_AIM] * levels - term[_LEVEL_AIM] * term[_PRODUCTS]) / determinant
    by_level = (term[_LEVEL_AIM] * units - term[_UNIT_AIM] * term[_PRODUCTS]) / determinant
    share = _shrunk(by_unit * term[_UNIT_AIM] + by_level * term[_LEVEL_AIM], noise)
    term[BY_UNIT], term[BY_LEVEL] = share * by_unit, share * by_level

    size = left[1] + term[ON_SCALE] * plain
    term[_SQUARES] = kept * term[_SQUARES] + plain * plain
    term[_SCALE_AIM] = kept * term[_SCALE_AIM] + plain * size
    on_scale = term[_SCALE_AIM] / (term[_SQUARES] + 2)
    term[ON_SCALE] = on_scale * _shrunk(on_scale * term[_SCALE_AIM], 0.7 * noise)
    return target - term[BY_UNIT] * unit - term[BY_LEVEL] * level, size - term[ON_SCALE] * plain
