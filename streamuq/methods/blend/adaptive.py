"""An online blend of conformal IDR with experts on the errors."""

import math
from typing import Any

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.archive.window import FORECAST, OUTCOME, Window
from streamuq.distributions.step import steps_of
from streamuq.methods.base import Fit, Method, MethodOptions
from streamuq.methods.blend import experts
from streamuq.methods.blend.dynamic import strongest_season
from streamuq.methods.blend.experts import LEVELS, MEMORY, NAMES
from streamuq.methods.idr import ConformalIDR

# Without the prediction as issued, the delay is unknown, and experts are judged as if it were this.
_ASSUMED_DELAY = 48
_JUDGE_EVERY = 5
_CDF = np.append((LEVELS[:-1] + LEVELS[1:]) / 2, 1.0)
# Experts are judged at the levels 0.03, 0.08, ... 0.98.
_JUDGED = slice(4, -2, 5)
_JUDGED_LEVELS = LEVELS[_JUDGED].copy()
# After a gradient sum for each expert, `tally` holds these.
_SQUARES, _SIZE, _UPDATES = range(len(NAMES), len(NAMES) + 3)
_RATE, _MEMORY, _SEASON_EVERY = 2.0, 2000, 100


@kernel
def _weights(tally: Floats) -> Floats:
    weights, best = np.empty(_SQUARES), tally[:_SQUARES].min()
    for expert in range(_SQUARES):
        weights[expert] = math.exp(_RATE * (best - tally[expert]) / math.sqrt(tally[_SQUARES] + 5))
    total = weights.sum()
    for expert in range(_SQUARES):
        weights[expert] /= total
    return weights


@kernel
def _blend(
    quantiles: Floats, tally: Floats, floor: float, ceiling: float
) -> tuple[Floats, Floats, Floats]:
    """The blend's points and CDF; and the experts' and its own quantiles at the judged levels."""
    weights, size = _weights(tally), 0
    points, cdf = np.empty(len(LEVELS)), np.empty(len(LEVELS))
    judged = np.empty((_SQUARES + 1, len(_JUDGED_LEVELS)))
    for level in range(len(LEVELS)):
        base = quantiles[0, level]
        offset = at_floor = at_ceiling = 0.0
        for expert in range(_SQUARES):
            value = quantiles[expert, level] = min(max(quantiles[expert, level], floor), ceiling)
            offset += weights[expert] * (value - base)
            at_floor += weights[expert] * (value == floor)
            at_ceiling += weights[expert] * (value == ceiling)
        # An average would leave an atom as soon as one expert does, so the majority decides.
        blended = floor if at_floor >= 0.5 else ceiling if at_ceiling > 0.5 else base + offset
        blended = min(max(blended, -LARGEST), LARGEST)
        if size == 0 or blended > points[size - 1]:
            points[size] = blended
            size += 1
        cdf[size - 1] = _CDF[level]
        if level % 5 == 4:
            for expert in range(_SQUARES):
                judged[expert, level // 5] = quantiles[expert, level]
            judged[_SQUARES, level // 5] = blended
    return points[:size], cdf[:size], judged


@kernel
def _update(tally: Floats, judged: Floats, outcome: float, overlap: float) -> None:
    """Add each expert's gradient of the pinball loss, in units of the gradients' recent size."""
    gradients, square = np.zeros(_SQUARES), 0.0
    for expert in range(_SQUARES):
        for level in range(len(_JUDGED_LEVELS)):
            blended = judged[_SQUARES, level]
            slope = (outcome < blended) - _JUDGED_LEVELS[level] if outcome != blended else 0.0
            gradients[expert] += slope * (judged[expert, level] - blended)
        square += gradients[expert] ** 2 / _SQUARES
    if square == 0:
        return
    tally[_UPDATES] += 1
    size = math.sqrt(square)
    # Clipped, so that one outlier neither decides the weights nor mutes what follows it.
    unit = max(tally[_SIZE], size / 8)
    tally[_SIZE] += (
        (min(size, 8 * tally[_SIZE]) - tally[_SIZE]) / min(tally[_UPDATES], 50)
        if tally[_SIZE]
        else size
    )
    keep = 1 - 1 / _MEMORY
    for expert in range(_SQUARES):
        tally[expert] = keep * tally[expert] + gradients[expert] / max(unit, tally[_SIZE])
    tally[_SQUARES] = keep * tally[_SQUARES] + overlap * (size / max(unit, tally[_SIZE])) ** 2


class Adaptive(Method):
    """Averages the experts' quantiles, with weights exponential in their past gradients.

    The band is conformal IDR's. Its guarantee belongs to the band, and not to the blend.
    """

    sequential = True

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self._idr = ConformalIDR(window, options)
        self._tally = np.zeros(_UPDATES + 1)
        # The longest delay in this stretch of pairs and the one before; -1 if none is known.
        self._delays = [-1, -1]
        self._season = 0

    def predict(self, forecast: float) -> Fit:
        crisp, band, _ = self._idr.predict(forecast)
        rows, delay = self.window.rows[-MEMORY:], max(self._delays)
        known = delay >= 0
        quantiles = experts.quantiles(
            rows, forecast, crisp, delay if known else _ASSUMED_DELAY, known, self._season
        )
        points, cdf, judged = _blend(quantiles, self._tally, *experts.atoms(rows))
        return Fit(steps_of(points, cdf), band, [self.window.added, judged])

    def protect(self, undo: Undo) -> None:
        undo.attributes(self)
        self._tally, self._delays = self._tally.copy(), self._delays.copy()

    def observe(self, forecast: float, outcome: float, memo: Any) -> None:
        added = self.window.added
        if memo is not None:
            delay = min(max(added - count(memo[0]), 0), MEMORY)
            self._delays[0] = max(self._delays[0], delay)
            judged = table(memo[1], len(_JUDGED_LEVELS)).reshape(
                len(NAMES) + 1, len(_JUDGED_LEVELS)
            )
            # Forecasts that wait together have errors that are alike, and count for less.
            _update(self._tally, judged, outcome, 1 + delay / 4)
        elif max(self._delays) < 0 and (added < 500 or added % _JUDGE_EVERY == 0):
            # Predicting again costs as much as predicting, so later on only a sample is judged.
            rows = self.window.rows[-MEMORY:]
            rows = rows[: len(rows) - min(_ASSUMED_DELAY, len(rows) // 4)]
            crisp = self._idr.predict(forecast).crisp
            quantiles = experts.quantiles(rows, forecast, crisp, _ASSUMED_DELAY, False, 0)
            _update(
                self._tally, _blend(quantiles, self._tally, *experts.atoms(rows))[2], outcome, 2.0
            )
        if added % _SEASON_EVERY == 0:
            self._delays = [-1, self._delays[0]]
            if self._delays[1] >= 0:
                rows = self.window.rows[-MEMORY:]
                self._season = strongest_season(
                    rows[:, OUTCOME] - rows[:, FORECAST], self._delays[1]
                )

    def details(self) -> dict[str, Any]:
        return {"weights": dict(zip(NAMES, _weights(self._tally).tolist(), strict=True))}

    def own_state(self) -> State:
        return {
            "tally": self._tally[None],
            "delays": [d + 1 for d in self._delays],
            "season": self._season,
        }

    def restore_own(self, state: State) -> None:
        [self._tally] = table(state["tally"], len(self._tally), len(self._tally)).copy()
        this, before = (count(delay) - 1 for delay in state["delays"])
        self._delays, self._season = [this, before], count(state["season"])
