"""Predicting and learning for one window, with its stream's memory and its pool's model."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import Undo
from streamuq.distributions.tailed import Tailed
from streamuq.distributions.tailed_steps import HIGH, LOW, ROW
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import stream_kernels as kernels
from streamuq.methods.neural.given import Given, member_row, shared_names
from streamuq.methods.neural.issuing import MOST_GIVEN, WORK
from streamuq.methods.neural.memory import StreamMemory
from streamuq.methods.neural.packed import require, unpacked
from streamuq.methods.neural.pool_model import PoolModel


class Position(NamedTuple):
    """Where a forecast stands: the fields NUMBER, TIME and AHEAD of its basis."""

    number: float
    time: float | None
    ahead: float = math.nan


class Basis(NamedTuple):
    """What a prediction was based on: the row that `basis` lays out, and what came with it."""

    floats: Floats
    given: Given

    def memo(self) -> list[Any]:
        return [self.floats.tobytes() + self.given.rows.tobytes(), *self.given.names]

    @classmethod
    def of(cls, memo: list[Any]) -> "Basis":
        packed, members, features, *_ = memo
        floats = unpacked(packed)
        rows, rest = divmod(len(floats) - b.FLOATS, b.GIVEN)
        require(0 <= rows < MOST_GIVEN and not rest)
        names = shared_names(tuple(members), tuple(features))
        return cls(floats[: b.FLOATS], Given(floats[b.FLOATS :], names))


class Context(NamedTuple):
    """What a window predicts from. In a pool, codes stand for its stream and its horizon."""

    memory: StreamMemory
    model: PoolModel
    limits: tuple[float, float]
    stream: float = 0.0
    horizon: float = 0.0

    def predict(
        self, forecast: float, given: Given, position: Position, is_late: bool = False
    ) -> tuple[Tailed, Basis]:
        """The distribution for a forecast, and its basis.

        It changes nothing. A forecast `is_late` if it comes only with its outcome.
        """
        basis, row, (number, time, ahead) = np.empty(b.FLOATS), np.empty(ROW), position
        when = math.nan if time is None else time
        basis[: b.COMBINED] = self.stream, self.horizon, number, when, ahead, forecast, 0.0, 0.0
        row[LOW], row[HIGH] = self.limits
        arrays, pool = self.memory.arrays, self.model.arguments
        kernels.predict(arrays, pool, basis, given.rows, row, is_late, np.empty(WORK))
        return Tailed(row), Basis(basis, given)

    def learn(self, basis: Basis, outcome: float, ticket: int, undo: Undo) -> bytes | None:
        """Teach the memory an outcome. Returns the lesson for the model, if there is one."""
        floats = basis.floats
        # The forecast may have been issued under another name, or outside the pool.
        floats[b.STREAM], floats[b.HORIZON] = self.stream, self.horizon
        floats[b.OUTCOME], floats[b.TICKET] = outcome, ticket
        return self.memory.learn(floats, basis.given, self.model.is_shared, undo)

    def details(self, pool: str | None = None) -> dict[str, Any]:
        """What `stats` says: the cycles, the members' weights, and what the features do."""
        memory, model = self.memory, self.model
        details: dict[str, Any] = {"network": model.weights, "cycles": memory.cycles()}
        if pool:
            details["pool"] = {"name": pool, "cases": model.pairs, "weight": 1.0}
        if names := memory.names.members:
            rows, weights = np.ravel([member_row(name, 0.0) for name in names]), np.ones(len(names))
            *_, name_table = memory.arrays
            kernels.weigh_members(model.arguments, name_table, rows, weights)
            details["members"] = dict(zip(names, (weights / weights.sum()).tolist(), strict=True))
        if memory.names.features:
            sizes = {name: model.effect_sizes(name) for name in memory.names.features}
            details["features"] = {
                name: dict(zip(("shift", "spread"), sizes[name], strict=True))
                for name in sorted(sizes, key=lambda name: -sum(sizes[name]))
            }
        return details
