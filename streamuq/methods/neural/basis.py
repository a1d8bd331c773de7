"""A basis: all that a prediction was made from, kept until its outcome can be learned."""

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural.vectors import WIDTH, Singles, as_singles

# A basis is one row of floats. The caller fills those before `COMBINED`. NUMBER counts the window's
# earlier forecasts, and TICKET its earlier pairs. TIME is NaN if there is none. AHEAD is in steps,
# and is worked out if it is NaN.
STREAM, HORIZON, NUMBER, TIME, AHEAD, FORECAST, OUTCOME, TICKET = range(8)
# The forecast after the members' weights, after the covariates' effects, and after the index.
COMBINED, ADJUSTED, CENTRE = range(8, 11)
# The expected size of the outcome's distance from the centre; the units of covariates' effects;
# the limits of the distribution; and how many pairs the pool had.
SCALE, UNIT, LEVEL, FLOOR, CEILING, POOL_PAIRS = range(11, 17)
# The adjusted forecast with the stream's offset, from which the regressions start.
START = 17
_HEAD = START + 1

# The rest is single floats: first the two regressions' terms, and what else the network reads.
LOCATION_TERMS, SCALE_TERMS, CONTEXT, FIGURES = range(0, 4 * WIDTH, WIDTH)
# Then, in units of the scale where they have any: the pool's and the stream's own shift; the
# logarithm of the scale over its plain estimate, and the covariates' part of that; how far ahead
# the forecast was, in logarithms; its window's pairs; the members' spread; and the median's shift.
POOL_SHIFT, OWN_SHIFT, LOG_FACTOR, COVARIATE_FACTOR, LEAD, PAIRS, SPREAD, MEDIAN_SHIFT = range(
    FIGURES, FIGURES + 8
)
# In the basis's unit: the shifts by the members' two regressions, their mix, and the covariates'.
QUICK_TILT, SLOW_TILT, TILT, EFFECT = range(FIGURES + 8, FIGURES + 12)
# In scales: the latest outcome's distance from the centre, and four trends that the network reads.
LATEST, TRENDS = FIGURES + 12, FIGURES + 13
# Some quantiles of the trained network, of the learning one, and of the prediction as issued.
KEPT_KNOTS = (0, 2, 6, 11, 16, 20, 22)
TRAINED, LEARNED, ISSUED, _SINGLES = range(FIGURES + 17, FIGURES + 45, len(KEPT_KNOTS))
FLOATS = _HEAD + (_SINGLES + 1) // 2

# What comes with a forecast is rows of a code, the code of a category, and a value.
NAME, CATEGORY, VALUE, GIVEN = range(4)
# These stand in place of a category's code.
NUMERIC, MEMBER = 0.0, -1.0


@step
def singles_of(basis: Floats) -> Singles:
    return as_singles(at(basis, _HEAD))


@step
def clipped(value: float, limit: float) -> float:
    """The value within ±limit. NaN becomes 0."""
    return min(max(value, -limit), limit) if value == value else 0.0


@step
def ratio(value: float, unit: float, limit: float) -> float:
    """The value in this unit, within ±limit. With no unit it is 0."""
    return clipped(value / unit, limit) if unit > 0 else 0.0
