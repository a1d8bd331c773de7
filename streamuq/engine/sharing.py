"""What one event borrows from its stream's pool, and what it gives to it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.window import Window
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import Lent
from streamuq.calibration.pool import examples
from streamuq.calibration.pool.pool import Gift, Pool
from streamuq.distributions import Prediction, unchecked
from streamuq.engine.events import Horizon
from streamuq.engine.recent_ids import Entry
from streamuq.engine.track import Track
from streamuq.methods.neural import basis as b
from streamuq.methods.neural.context import Basis, Context, Position
from streamuq.methods.neural.given import given_of
from streamuq.methods.neural.memory import StreamMemory
from streamuq.methods.neural.method import NEURAL, heads_in
from streamuq.methods.neural.pool_model import PoolModel, correction
from streamuq.methods.neural.sequence_kernel import UNSHARED_PAIR
from streamuq.methods.neural.sequences import load
from streamuq.methods.neural.stream_layout import HISTORY_ROWS
from streamuq.methods.quantiles import memo as given_memo
from streamuq.methods.quantiles.recalibration import Recalibration


class Pair(NamedTuple):
    """A pair that a window is about to learn, with its prediction if one was issued."""

    inputs: Inputs
    outcome: float
    time: float | None
    issued: Prediction | None = None


def _windows(tracks: Mapping[Horizon, Track]) -> dict[Horizon, Window]:
    return {horizon: track.learner.window for horizon, track in tracks.items()}


class Sharing:
    """Borrows from a pool for one event, and collects the `gifts` to add once it has applied."""

    def __init__(self, pool: Pool, stream: str, tracks: Mapping[Horizon, Track]) -> None:
        self._pool, self._stream, self._tracks = pool, stream, tracks
        self.gifts: list[Gift] = []
        # Of the event's pair at its shortest horizon: that horizon's code, its time and its error.
        self.shortest: tuple[float, float, float] | None = None

    def borrow(self, forecast: float, horizon: Horizon) -> Lent:
        return self._pool.lend(forecast, horizon, _windows(self._tracks))

    def give(self, pair: Pair, horizon: Horizon, undo: Undo) -> None:
        self._note_error(pair, horizon)
        known: Any = pair.issued and unchecked.memo(pair.issued).get("pool")
        values = pair.inputs.value, pair.outcome
        windows = _windows(self._tracks)
        if example := self._pool.example_of(self._stream, horizon, values, known, windows):
            self.gifts.append(example)

    @property
    def recalibration(self) -> Recalibration:
        return self._pool.recalibration

    def give_quantiles(self, pair: Pair, limits: tuple[float, float]) -> None:
        """Note what the pool is to learn from a pair's given quantiles, if it has any."""
        if pair.issued and (memo := unchecked.memo(pair.issued).get(given_memo.KEY)):
            self.gifts += filter(None, [given_memo.pool_lesson(memo, pair.outcome)])
        elif given := pair.inputs.quantiles:
            memo = given_memo.unissued(given, pair.inputs.value, limits, self.recalibration)
            self.gifts.append(given_memo.own_lesson(memo, pair.outcome))

    def correct(self, entries: dict[Horizon, Entry], outcome: float | None, undo: Undo) -> None:
        """Note that an id's pairs are about to be revised to `outcome`, or retracted."""
        for horizon, entry in entries.items():
            pair = entry.forecast, entry.outcome
            self.gifts.append(examples.correction(self._stream, horizon, pair, outcome))

    def _note_error(self, pair: Pair, horizon: Horizon) -> None:
        code = examples.horizon_code(horizon)
        if self.shortest is None or code <= self.shortest[0]:
            time = math.nan if pair.time is None else pair.time
            self.shortest = code, time, pair.outcome - pair.inputs.value


class ModelSharing(Sharing):
    """Lends the pool's model and the stream's memory under `neural`, and collects lessons."""

    def __init__(
        self,
        pool: Pool,
        stream: str,
        tracks: Mapping[Horizon, Track],
        memory: StreamMemory,
        limits: tuple[float, float],
    ) -> None:
        super().__init__(pool, stream, tracks)
        self.context = Context(memory, pool.model, limits, examples.code(stream))

    def borrow(self, forecast: float, horizon: Horizon) -> Context:
        return self.context._replace(horizon=examples.horizon_code(horizon))

    def give(self, pair: Pair, horizon: Horizon, undo: Undo) -> None:
        self._note_error(pair, horizon)
        context, track = self.borrow(pair.inputs.value, horizon), self._tracks[horizon]
        ticket = track.learner.window.added
        if memo := pair.issued and unchecked.memo(pair.issued).get(NEURAL):
            basis = Basis.of(memo)
        else:
            position = Position(ticket if pair.issued else track.detectors.arrivals, pair.time)
            given = given_of(pair.inputs.value, pair.inputs.members, pair.inputs.features)
            _, basis = context.predict(pair.inputs.value, given, position, is_late=True)
        if lesson := context.learn(basis, pair.outcome, ticket, undo):
            self.gifts.append(lesson)

    def correct(self, entries: dict[Horizon, Entry], outcome: float | None, undo: Undo) -> None:
        value = math.nan if outcome is None else outcome
        pairs = [
            (examples.horizon_code(horizon), entry.ticket) for horizon, entry in entries.items()
        ]
        if pairs:
            self.context.memory.revise(pairs, value, undo)
        self.gifts += [correction(self.context.stream, *pair, value) for pair in pairs]


def memory_from(tracks: Mapping[Horizon, Track], limits: tuple[float, float]) -> StreamMemory:
    """The memory of a stream that has had none, from its windows. Its pool learns nothing by it."""
    memory, parts, places = StreamMemory(), [], []
    timed = all(track.timed for track in tracks.values() if len(track.learner.window))
    for horizon, track in tracks.items():
        parts.append(heads := heads_in(track.learner.window, timed))
        heads[:, b.HORIZON] = examples.horizon_code(horizon)
        places.append(heads[:, b.TIME] if timed else np.arange(-len(heads), 0))
    if sum(map(len, parts)):
        heads = np.concatenate(parts)[np.concatenate(places).argsort(kind="stable")]
        context = Context(memory, PoolModel(is_shared=True), limits)
        load(context, heads[-HISTORY_ROWS:], UNRECORDED, UNSHARED_PAIR)
    return memory
