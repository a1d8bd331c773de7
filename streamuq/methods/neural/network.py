"""The quantile network: two hidden layers, its pinball loss's gradient, and a step of Adam.

Every sum runs in a fixed order, so the same weights and inputs always give the same bits.
"""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.distributions.tailed_steps import KNOTS, LEVELS, MEDIAN
from streamuq.methods.neural.vectors import (
    WIDTH,
    Singles,
    if_greater,
    load,
    magnitude,
    multiply_add,
    root,
    splat,
    store,
)

# The first input and the last unit of each hidden layer are always 1, and so carry the biases.
INPUTS, HIDDEN, OUTPUTS = 128, 64, WIDTH
# The first layer comes last, so that the weights of unused inputs can be left out.
THIRD, SECOND = 0, HIDDEN * OUTPUTS
FIRST = SECOND + HIDDEN * HIDDEN
WEIGHTS = FIRST + INPUTS * HIDDEN
# The outputs: the median, a scale, and each gap between neighbouring quantiles.
_LOCATION, _SCALE, _GAPS = range(3)
# A sample is its inputs, then these. The outcome and its limits are standardised.
TARGET, FLOOR, CEILING, WEIGHT, SAMPLE = range(INPUTS, INPUTS + 5)
# The work of one row in a batch, and of the batch as a whole.
ROW_WORK = SAMPLE + 4 * HIDDEN + 2 * OUTPUTS
BATCH_WORK = WEIGHTS + FIRST + OUTPUTS + 2 * KNOTS
PREDICT_WORK = 2 * HIDDEN + 2 * OUTPUTS

# With all outputs at 0, the quantiles are those of a logistic distribution.
_USUAL_GAPS = np.diff(0.7 * np.log(LEVELS / (1 - LEVELS)))
# The outermost quantiles would learn too slowly from their few misses.
_EMPHASIS = np.maximum(1.0, np.sqrt(0.1 / np.minimum(LEVELS, 1 - LEVELS)))
_LOW_DECILE, _HIGH_DECILE = 3, KNOTS - 4


@step
def _layer(inputs: Singles, count: int, weights: Singles, units: int, out: Singles) -> None:
    """One row times a matrix. Four sums run side by side, so that none waits for the last."""
    for unit in range(0, units, WIDTH):
        a = b = c = d = splat(0.0)
        for k in range(0, count, 4):
            row = at(weights, k * units + unit)
            a = multiply_add(splat(inputs[k]), load(row, 0), a)
            b = multiply_add(splat(inputs[k + 1]), load(row, units), b)
            c = multiply_add(splat(inputs[k + 2]), load(row, 2 * units), c)
            d = multiply_add(splat(inputs[k + 3]), load(row, 3 * units), d)
        store(out, unit, (a + b) + (c + d))


@step
def _product(
    left: Singles,
    strides: tuple[int, int],
    right: Singles,
    shape: tuple[int, int, int],
    out: Singles,
) -> None:
    """A product of matrices. `shape` has its rows, a multiple of 4, inner length and columns."""
    (down, across), (rows, inner, columns) = strides, shape
    for row in range(0, rows, 4):
        for column in range(0, columns, WIDTH):
            a = b = c = d = splat(0.0)
            for k in range(inner):
                own, shared = at(left, row * down + k * across), load(right, k * columns + column)
                a = multiply_add(splat(own[0]), shared, a)
                b = multiply_add(splat(own[down]), shared, b)
                c = multiply_add(splat(own[2 * down]), shared, c)
                d = multiply_add(splat(own[3 * down]), shared, d)
            into = at(out, row * columns + column)
            store(into, 0, a)
            store(into, columns, b)
            store(into, 2 * columns, c)
            store(into, 3 * columns, d)


@step
def _activate(hidden: Singles, rows: int) -> None:
    zero = splat(0.0)
    for index in range(0, rows * HIDDEN, WIDTH):
        store(hidden, index, if_greater(load(hidden, index), zero, load(hidden, index), zero))
    for row in range(rows):
        hidden[row * HIDDEN + HIDDEN - 1] = 1.0


@step
def _keep_active(slopes: Singles, hidden: Singles, rows: int) -> None:
    zero = splat(0.0)
    for index in range(0, rows * HIDDEN, WIDTH):
        store(slopes, index, if_greater(load(hidden, index), zero, load(slopes, index), zero))
    for row in range(rows):
        slopes[row * HIDDEN + HIDDEN - 1] = 0.0


@step
def _transpose(matrix: Singles, rows: int, columns: int, out: Singles) -> None:
    for row in range(rows):
        for column in range(columns):
            out[column * rows + row] = matrix[row * columns + column]


@step
def _quantiles(outputs: Singles, factors: Singles, knots: Floats | Singles) -> None:
    """Turn the network's outputs into knots: a median, and gaps that factors stretch.

    A factor is like exp(output) near 0, but grows as its square, so it needs no clipping.
    """
    half, one = load(outputs, 0) * splat(0.5), splat(1.0)
    larger = magnitude(half) + root(multiply_add(half, half, one))
    larger = larger * larger
    store(factors, 0, if_greater(half, splat(0.0), larger, one / larger))
    knots[MEDIAN] = outputs[_LOCATION]
    for k in range(MEDIAN):
        up, down = MEDIAN + k, MEDIAN - 1 - k
        knots[up + 1] = knots[up] + _USUAL_GAPS[up] * factors[_SCALE] * factors[_GAPS + up]
        knots[down] = knots[down + 1] - _USUAL_GAPS[down] * factors[_SCALE] * factors[_GAPS + down]


@step
def predict(weights: Singles, inputs: Singles, used: int, work: Singles, knots: Floats) -> None:
    """Write the quantiles at `LEVELS`, from the first `used` inputs, a multiple of 4."""
    second, outputs = at(work, HIDDEN), at(work, 2 * HIDDEN)
    _layer(inputs, used, at(weights, FIRST), HIDDEN, work)
    _activate(work, 1)
    _layer(work, HIDDEN, at(weights, SECOND), HIDDEN, second)
    _activate(second, 1)
    _layer(second, HIDDEN, at(weights, THIRD), OUTPUTS, outputs)
    _quantiles(outputs, at(outputs, OUTPUTS), knots)


@step
def _output_slopes(sample: Singles, outputs: Singles, work: Singles, slopes: Singles) -> None:
    """The gradient of one sample's pinball loss, with the quantiles censored to its limits."""
    factors, knots, misses = work, at(work, OUTPUTS), at(work, OUTPUTS + KNOTS)
    _quantiles(outputs, factors, knots)
    target, floor, ceiling = sample[TARGET], sample[FLOOR], sample[CEILING]
    # A sample that is known to be wide would otherwise drown the others.
    weight = sample[WEIGHT] / max(1.0, 0.25 * (knots[_HIGH_DECILE] - knots[_LOW_DECILE]))
    for k in range(KNOTS):
        is_met = max(knots[k], target) <= floor or min(knots[k], target) >= ceiling
        misses[k] = 0.0 if is_met else ((target < knots[k]) - LEVELS[k]) * _EMPHASIS[k] * weight
    store(slopes, 0, splat(0.0))
    above = below = scale = 0.0
    for k in range(MEDIAN):
        up = KNOTS - 2 - k
        above, below = above + misses[up + 1], below + misses[k]
        wider = above * _USUAL_GAPS[up] * factors[_SCALE] * factors[_GAPS + up]
        lower = -below * _USUAL_GAPS[k] * factors[_SCALE] * factors[_GAPS + k]
        slopes[_GAPS + up], slopes[_GAPS + k], scale = wider, lower, scale + wider + lower
    slopes[_SCALE] = scale
    half = load(outputs, 0) * splat(0.5)
    by_output = load(slopes, 0) / root(multiply_add(half, half, splat(1.0)))
    store(slopes, 0, by_output)
    slopes[_LOCATION] = above + below + misses[MEDIAN]


@step
def gradient(weights: Singles, rows: int, used: int, work: Singles) -> Singles:
    """The summed gradient of a batch whose samples stand at the start of `work`, and lies in it."""
    first = at(work, rows * SAMPLE)
    second, outputs = at(first, rows * HIDDEN), at(first, 2 * rows * HIDDEN)
    by_output = at(outputs, rows * OUTPUTS)
    by_second, by_first = at(by_output, rows * OUTPUTS), at(by_output, rows * (OUTPUTS + HIDDEN))
    result = at(work, rows * ROW_WORK)
    turned = at(result, WEIGHTS)

    _product(work, (SAMPLE, 1), at(weights, FIRST), (rows, used, HIDDEN), first)
    _activate(first, rows)
    _product(first, (HIDDEN, 1), at(weights, SECOND), (rows, HIDDEN, HIDDEN), second)
    _activate(second, rows)
    _product(second, (HIDDEN, 1), at(weights, THIRD), (rows, HIDDEN, OUTPUTS), outputs)
    for row in range(rows):
        sample, place = at(work, row * SAMPLE), row * OUTPUTS
        _output_slopes(sample, at(outputs, place), at(turned, FIRST), at(by_output, place))

    _transpose(at(weights, THIRD), HIDDEN, OUTPUTS, at(turned, THIRD))
    _transpose(at(weights, SECOND), HIDDEN, HIDDEN, at(turned, SECOND))
    _product(by_output, (OUTPUTS, 1), at(turned, THIRD), (rows, OUTPUTS, HIDDEN), by_second)
    _keep_active(by_second, second, rows)
    _product(by_second, (HIDDEN, 1), at(turned, SECOND), (rows, HIDDEN, HIDDEN), by_first)
    _keep_active(by_first, first, rows)
    _product(second, (1, HIDDEN), by_output, (HIDDEN, rows, OUTPUTS), at(result, THIRD))
    _product(first, (1, HIDDEN), by_second, (HIDDEN, rows, HIDDEN), at(result, SECOND))
    _product(work, (1, SAMPLE), by_first, (used, rows, HIDDEN), at(result, FIRST))
    return result


# A network that learns is four arrays of weights in a row.
AVERAGE, CURRENT, MOMENTUM, VARIANCE, LEARNING = range(0, 5 * WEIGHTS, WEIGHTS)


@step
def descend(
    learning: Singles,
    slopes: Singles,
    anchor: Singles,
    counts: tuple[int, float],
    rates: tuple[float, float, float],
) -> None:
    """Take a step of Adam. `counts`: the inputs in use, and the number of this step, from 1.

    `rates`: of learning, of the pull back to `anchor`, and of the running average of the weights.
    """
    (used, number), (rate, pull, averaging) = counts, rates
    unbiased = splat(1 / (1 - math.pow(0.995, number)))
    size = splat(rate / (1 - math.pow(0.9, number)))
    # Added to every slope, so that an idle weight's moments never become subnormal and slow.
    least = splat(1e-12)
    for index in range(0, FIRST + used * HIDDEN, WIDTH):
        slope, own = load(slopes, index) + least, at(learning, index)
        momentum, variance = load(own, MOMENTUM), load(own, VARIANCE)
        momentum = multiply_add(splat(0.1), slope - momentum, momentum)
        variance = multiply_add(splat(0.005), slope * slope - variance, variance)
        current = load(own, CURRENT)
        current = multiply_add(splat(rate * pull), load(anchor, index) - current, current)
        current = current - size * momentum / (root(variance * unbiased) + splat(1e-3))
        average = load(own, AVERAGE)
        store(own, AVERAGE, multiply_add(splat(averaging), current - average, average))
        store(own, CURRENT, current)
        store(own, MOMENTUM, momentum)
        store(own, VARIANCE, variance)
