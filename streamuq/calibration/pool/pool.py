"""A pool's examples, and what it lends to a window that is young."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.archive.window import Window
from streamuq.calibration.pool import examples
from streamuq.calibration.pool.drift.watch import DriftWatch, Verdict, Watched
from streamuq.calibration.pool.examples import Horizon
from streamuq.calibration.pool.fit import PoolFit
from streamuq.calibration.pool.loans import GROWN, Known, Loan, weight_of
from streamuq.calibration.pool.recent import OWN_PAIRS, known_at_issue
from streamuq.methods.neural.pool_model import PoolModel
from streamuq.methods.quantiles.memo import UNTAUGHT
from streamuq.methods.quantiles.recalibration import Recalibration

# What an event gives to a pool: an example, a correction or a lesson.
Gift = list[float] | bytes
_UNTAUGHT = PoolModel(is_shared=True)
_FEWEST_EXAMPLES = 3
# A grown window gives every so many pairs, each as if it had known only a few before it.
_GIVES_EVERY, _PRETENDED = 8, (1, 4, 10, 24, 2)


class Pool:
    """Errors shared between streams and horizons, for windows that have few of their own.

    Each pair becomes an example, which also holds the scale that its stream had shown at issue. A
    young window borrows the shape of the examples' errors, in its own scale. The pool is refitted
    after 5% growth, so the newest examples do not count at once.
    """

    def __init__(self) -> None:
        self._fitted: Floats = np.empty((0, examples.COLUMNS))
        self._new: list[list[float]] = []
        self._fit: PoolFit | None = None
        # What the streams of `neural` share instead.
        self._model: PoolModel | None = None
        self._recalibration: Recalibration | None = None
        self.watch: DriftWatch | None = None
        # How often it has been given something, by which a store knows that it has changed.
        self.added = 0

    @property
    def model(self) -> PoolModel:
        """The model that its streams share. Only `add` may change it."""
        return self._model or _UNTAUGHT

    @property
    def recalibration(self) -> Recalibration:
        """The recalibration of its streams' given quantiles. Only `add` may change it."""
        return self._recalibration or UNTAUGHT

    @property
    def has_been_taught(self) -> bool:
        """Whether it has learned something that `forget` cannot take out."""
        return bool(self.model.pairs or self._recalibration)

    @property
    def fit(self) -> PoolFit:
        if self._fit is None:
            with np.errstate(all="ignore"):
                self._fit = PoolFit(self._fitted)
        return self._fit

    def lend(self, forecast: float, horizon: Horizon, windows: Mapping[Any, Window]) -> Loan | None:
        """Make the loan for a forecast, or None if its window is grown.

        `windows` are the stream's, by horizon.
        """
        if len(windows[horizon]) >= GROWN:
            return None
        fit = self.fit
        known, size = known_at_issue(fit, forecast, horizon, windows, OWN_PAIRS), len(fit.examples)
        scale, latest, bias, evidence = known
        if size < _FEWEST_EXAMPLES or not scale:
            return Loan(known)
        shape = fit.shape(evidence, scale / (abs(forecast) + fit.floor))
        centre = latest * fit.coefficients[0] + bias * fit.coefficients[1]
        # Errors are clipped, so nothing overflows, and a NaN among them reaches every level.
        if not math.isfinite(centre + shape.item(0)):
            return Loan(known)
        floor, trust = min(fit.least, forecast), size / (size + 10)
        return Loan(known, shape, np.array([scale, centre, floor, trust, fit.gap]))

    def example_of(
        self,
        stream: str,
        horizon: Horizon,
        pair: tuple[float, float],
        known: Known | None,
        windows: Mapping[Any, Window],
    ) -> list[float] | None:
        """The example that a pair gives to the pool, if any. Ask before its window learns it.

        `known` is that of the loan with which its prediction was issued.
        """
        added = windows[horizon].added
        if known is None:
            if added >= GROWN and added % _GIVES_EVERY:
                return None
            pretended = _PRETENDED[added // _GIVES_EVERY % len(_PRETENDED)]
            own, most = {horizon: windows[horizon]}, pretended if added >= GROWN else OWN_PAIRS
            # Its delay is unknown, so the latest errors may not have been.
            scale, _, _, evidence = known_at_issue(self.fit, pair[0], horizon, own, most)
            known = [scale, 0.0, 0.0, evidence]
        return [examples.code(stream), examples.horizon_code(horizon), *pair, *known]

    def add(self, gift: Gift, undo: Undo) -> None:
        """Take an example, a correction of one, or a lesson for the model or the recalibration."""
        undo.attributes(self)
        self.added += 1
        if isinstance(gift, bytes):
            self._model = self._model or PoolModel(is_shared=True)
            self._model.add(gift, undo)
            return
        if len(gift) > examples.COLUMNS:
            self._recalibration = self._recalibration or Recalibration()
            self._recalibration.learn(gift, undo)
            return
        if len(gift) < examples.COLUMNS:
            self._correct(gift)
            return
        undo.append((self._new.__delitem__, slice(len(self._new), None)))
        self._new.append(gift)
        if len(self._new) > len(self._fitted) // 20:
            self._fitted = examples.fair_share(np.vstack((self._fitted, self._new)))
            self._new, self._fit = [], None

    def show(self, watched: Watched, undo: Undo) -> Verdict | None:
        """Give an id's pair to the watch for drift."""
        undo.attributes(self)
        self.added += 1
        if self.watch is None:
            self.watch = DriftWatch()
        return self.watch.take(watched, undo)

    def forget(self, stream: str) -> None:
        """Remove a stream's examples, and what the model and the watch keep of it."""
        code = examples.code(stream)
        if self.watch and not self.watch.forget(stream):
            self.watch = None
        if self._model:
            self._model.forget(code)
        self._new = [example for example in self._new if example[examples.STREAM] != code]
        self._fitted, self._fit = self._fitted[self._fitted[:, examples.STREAM] != code], None

    def forget_lessons(self) -> None:
        self._model = self._recalibration = None

    def details(self, name: str) -> Callable[[int], dict[str, Any]]:
        """A function from a window's number of pairs to the pool's details, as they are now."""
        size = len(self.fit.examples)
        trust, lends = size / (size + 10), size >= _FEWEST_EXAMPLES
        return lambda n: {"name": name, "cases": size, "weight": weight_of(trust, n) * lends}

    def state(self) -> State:
        new = np.reshape(self._new, (-1, examples.COLUMNS))
        state = {"fitted": self._fitted, "new": new, "added": self.added}
        if self._recalibration:
            state["given"] = self._recalibration.state()
        if self.watch:
            state["watch"] = self.watch.state()
        return state | {"model": self._model.state()} if self._model else state

    def restore(self, state: State) -> None:
        fitted, new = (
            table(state[k], examples.COLUMNS, examples.COLUMNS) for k in ("fitted", "new")
        )
        self._fitted, self._new, self.added = fitted, new.tolist(), count(state["added"])
        if "given" in state:
            self._recalibration = Recalibration(state["given"])
        if "watch" in state:
            self.watch = DriftWatch()
            self.watch.restore(state["watch"])
        if "model" in state:
            self._model = PoolModel(is_shared=True)
            self._model.restore(state["model"])

    def _correct(self, correction: list[float]) -> None:
        if (new := examples.corrected(self.state()["new"], correction)) is not None:
            self._new = new.tolist()
        elif (fitted := examples.corrected(self._fitted, correction)) is not None:
            self._fitted, self._fit = fitted, None
