"""The default learner: a small network that gives a mixture of logistics in the PIT's log odds.

A mixture's CDF rises whatever the weights are, and one standard logistic is perfect calibration.
A feature enters by interpolating between learned vectors at its own quantiles, so neither its units
nor its outliers matter, and a missing one simply adds nothing.
"""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq._stored import State, table
from streamuq._undo import Undo
from streamuq.calibration.calpit.cases import BEFORE, FIRST, KEPT, Cases
from streamuq.distributions.warped import KNOTS

_HIDDEN, _PARTS, _QUANTILES = 24, 3, 7
# The outputs are each part's log share, then location, then log scale.
_OUTPUTS = 3 * _PARTS
# The weights are rows of `_HIDDEN`: an output's each, the outputs' biases, the hidden biases, and
# then `_QUANTILES` for each feature.
_OUTPUT_BIASES, _HIDDEN_BIASES, _FEATURE_ROWS = range(_OUTPUTS, _OUTPUTS + 3)
# The planes of `weights`: as trained, averaged over time for predicting, and the squared gradients.
_TRAINED, _AVERAGED, _SQUARES = range(3)
_BATCH, _RATE, _DECAY = 12, 0.003, 0.01
_EXTREME = 14.0
_LEVELS = np.linspace(0, 1, _QUANTILES).clip(0.005, 0.995)


@step
def _place(quantiles: Floats, column: int, value: float) -> tuple[int, float]:
    """The weight row at or below a value, and how far it is towards the next."""
    below = 0
    for index in range(1, _QUANTILES - 1):
        below += quantiles[column, index] <= value
    low, high = quantiles[column, below], quantiles[column, below + 1]
    share = min(max((value - low) / (high - low), 0.0), 1.0) if high > low else 1.0 * (value >= low)
    return _FEATURE_ROWS + _QUANTILES * column + below, share


@step
def _forward(weights: Floats, quantiles: Floats, case: Floats, hidden: Floats, out: Floats) -> None:
    """Write the mixture's shares, locations and scales for one row of features into `out`."""
    for unit in range(_HIDDEN):
        hidden[unit] = weights[_HIDDEN_BIASES, unit]
    for column in range(len(quantiles)):
        if not math.isnan(case[FIRST + column]):
            row, share = _place(quantiles, column, case[FIRST + column])
            for unit in range(_HIDDEN):
                hidden[unit] += (1 - share) * weights[row, unit] + share * weights[row + 1, unit]
    for unit in range(_HIDDEN):
        hidden[unit] = max(hidden[unit], 0.0)
    for output in range(_OUTPUTS):
        total = weights[_OUTPUT_BIASES, output]
        for unit in range(_HIDDEN):
            total += weights[output, unit] * hidden[unit]
        out[output] = total
    shares = 0.0
    for part in range(_PARTS):
        out[part] = math.exp(min(max(out[part], -20.0), 20.0))
        out[2 * _PARTS + part] = math.exp(min(max(out[2 * _PARTS + part], -3.0), 3.0))
        shares += out[part]
    for part in range(_PARTS):
        out[part] /= shares


@step
def _slopes(out: Floats, pit: float, slopes: Floats) -> None:
    """Write the log likelihood's slope by each output.

    An extreme PIT counts only as being out there.
    """
    odds = math.log(max(pit, 1e-300)) - math.log(max(1 - pit, 1e-300))
    total = 1e-300
    for part in range(_PARTS):
        scale = out[2 * _PARTS + part]
        t = (min(max(odds, -_EXTREME), _EXTREME) - out[_PARTS + part]) / scale
        t = min(max(t, -300.0), 300.0)
        below = 1 / (1 + math.exp(-t))
        above = below * math.exp(-t)
        if abs(odds) < _EXTREME:
            likelihood, pull, shrink = below * above / scale, below - above, 1.0
        else:
            likelihood, pull, shrink = (above, below, 0.0) if odds > 0 else (below, -above, 0.0)
        slopes[part] = out[part] * likelihood
        slopes[_PARTS + part], slopes[2 * _PARTS + part] = pull / scale, pull * t - shrink
        total += slopes[part]
    for part in range(_PARTS):
        blame = slopes[part] / total
        slopes[part] = blame - out[part]
        for output in (_PARTS + part, 2 * _PARTS + part):
            slopes[output] = min(max(blame * slopes[output], -8.0), 8.0)


@kernel
def _train(weights: Floats, quantiles: Floats, rows: Floats, added: int) -> None:
    """One RMSProp step on the newest case and a few earlier ones."""
    trained, gradient = weights[_TRAINED], np.zeros(weights.shape[1:])
    hidden, back = np.empty(_HIDDEN), np.empty(_HIDDEN)
    out, slopes = np.empty(_OUTPUTS), np.empty(_OUTPUTS)
    draw = added * 2654435761 % 2147483646 + 1
    for number in range(_BATCH):
        draw = draw * 48271 % 2147483647
        case = rows[draw % len(rows) if number else (added - 1) % KEPT]
        _forward(trained, quantiles, case, hidden, out)
        _slopes(out, case[BEFORE], slopes)
        for unit in range(_HIDDEN):
            back[unit] = 0.0
        for output in range(_OUTPUTS):
            gradient[_OUTPUT_BIASES, output] += slopes[output]
            for unit in range(_HIDDEN):
                gradient[output, unit] += slopes[output] * hidden[unit]
                back[unit] += slopes[output] * trained[output, unit] * (hidden[unit] > 0)
        for unit in range(_HIDDEN):
            gradient[_HIDDEN_BIASES, unit] += back[unit]
        for column in range(len(quantiles)):
            if not math.isnan(case[FIRST + column]):
                row, share = _place(quantiles, column, case[FIRST + column])
                for unit in range(_HIDDEN):
                    gradient[row, unit] += (1 - share) * back[unit]
                    gradient[row + 1, unit] += share * back[unit]
    # Few cases are seen many times over, and need a firmer hand.
    decay = _RATE * _DECAY * KEPT / max(len(rows), 100)
    fresh, follow = max(1 / added, 0.01), max(4 / (added + 3), 1 / 3000)
    for row in range(len(trained)):
        shrink = 0.0 if row in (_OUTPUT_BIASES, _HIDDEN_BIASES) else decay
        for unit in range(_HIDDEN):
            slope = gradient[row, unit]
            square = weights[_SQUARES, row, unit] = (1 - fresh) * weights[
                _SQUARES, row, unit
            ] + fresh * slope**2
            trained[row, unit] += (
                _RATE * slope / math.sqrt(square + 0.01) - shrink * trained[row, unit]
            )
            weights[_AVERAGED, row, unit] += follow * (
                trained[row, unit] - weights[_AVERAGED, row, unit]
            )


@kernel
def _curve(weights: Floats, quantiles: Floats, case: Floats) -> Floats:
    """P(PIT <= level) at the knots, under the averaged weights."""
    out, curve = np.empty(_OUTPUTS), np.zeros(len(KNOTS))
    _forward(weights[_AVERAGED], quantiles, case, np.empty(_HIDDEN), out)
    for part in range(_PARTS):
        for index in range(len(KNOTS)):
            t = (KNOTS[index] - out[_PARTS + part]) / out[2 * _PARTS + part]
            curve[index] += out[part] / (1 + math.exp(min(-t, 700.0)))
    return curve


class Network:
    """Learns the PIT's distribution given the features, as a mixture of logistics in log odds."""

    def __init__(self) -> None:
        self._weights = np.zeros((3, _FEATURE_ROWS, _HIDDEN))
        start = np.zeros((_FEATURE_ROWS, _HIDDEN))
        start[:_OUTPUTS] = 0.05 * _scatter(0, _OUTPUTS)
        start[_OUTPUT_BIASES, _PARTS : 2 * _PARTS] = np.linspace(-0.5, 0.5, _PARTS)
        start[_HIDDEN_BIASES] = 0.2
        self._weights[:_SQUARES] = start
        self._quantiles = np.empty((0, _QUANTILES))

    def curve(self, case: Floats) -> Floats:
        """P(PIT <= level) at the knots."""
        return _curve(self._weights, self._quantiles, case)

    def learn(self, cases: Cases, fresh: list[int], undo: Undo) -> None:
        """Train on the row that was just added, the first to use the `fresh` columns."""
        undo.attributes(self)
        self._weights, self._quantiles = self._weights.copy(), self._quantiles.copy()
        rows, added = cases.rows, cases.added
        if (more := rows.shape[1] - FIRST - len(self._quantiles)) > 0:
            self._weights = np.pad(self._weights, ((0, 0), (0, more * _QUANTILES), (0, 0)))
            self._quantiles = np.pad(self._quantiles, ((0, more), (0, 0)))
        for place in fresh:
            start = _FEATURE_ROWS + _QUANTILES * (place - FIRST)
            # A straight line to begin with; and nothing at all, once a model would be upset by it.
            line = np.linspace(-1, 1, _QUANTILES)[:, None] * _scatter(place, 1) * (added < 100)
            self._weights[:, start : start + _QUANTILES] = [line, line, np.ones_like(line)]
        due = added % 500 == 0 or (added < 500 and added & (added - 1) == 0)
        for place in range(FIRST, rows.shape[1]) if due else fresh:
            if len(values := np.sort(rows[~np.isnan(rows[:, place]), place])):
                self._quantiles[place - FIRST] = values[(_LEVELS * len(values)).astype(np.int64)]
        _train(self._weights, self._quantiles, rows, added)

    def state(self) -> State:
        return {"weights": self._weights.reshape(-1, _HIDDEN), "quantiles": self._quantiles}

    def restore(self, state: State, columns: int) -> None:
        self._quantiles = table(state["quantiles"], _QUANTILES).reshape(columns, _QUANTILES).copy()
        shape = 3, _FEATURE_ROWS + columns * _QUANTILES, _HIDDEN
        self._weights = table(state["weights"], _HIDDEN, _HIDDEN).reshape(shape).copy()


def _scatter(seed: int, rows: int) -> Floats:
    return np.random.default_rng(seed).uniform(-0.7, 0.7, (rows, _HIDDEN))
