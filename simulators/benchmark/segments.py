"""What the segments' statistics and alerts cost `Engine`."""

import pickle
from functools import partial
from typing import Any
from unittest import mock

from simulators.benchmark.timing import alternate, micros, on_one_core, ratio, seconds
from simulators.generators.deliveries import deliveries
from simulators.tables import row, table
from streamuq import Engine
from streamuq.monitor.statistics import Statistics

# The segments' rows are full before the timing begins.
_BEFORE, _TIMED, _ROUNDS = 5500, 1000, 9


def _ignore(*_: object) -> None:
    """Stands in for the call that begins all work on segments."""


def _send(engine: Engine, events: list[dict[str, Any]]) -> None:
    for event in events:
        engine.handle(event)


def _per_pair(pickled: bytes, events: list[dict[str, Any]], is_watched: bool) -> float:
    engine = pickle.loads(pickled)
    note = Statistics.note_features if is_watched else _ignore
    with mock.patch.object(Statistics, "note_features", note):
        return seconds(partial(_send, engine, events)) / _TIMED


def with_five_features() -> None:
    """Against an engine that predicts from the same features, and keeps no segments."""
    table("a pair with five features", "cities", "unwatched", "watched", "ratio")
    for method, cities in (("neural", 5), ("neural", 50), ("neural", 5000), ("conformal-idr", 50)):
        events = [*deliveries(0, _BEFORE + _TIMED, cities).events()]
        before, timed = events[: 2 * _BEFORE], events[2 * _BEFORE :]
        watched, unwatched = Engine(method=method), Engine(method=method)
        _send(watched, before)
        with mock.patch.object(Statistics, "note_features", _ignore):
            _send(unwatched, before)
        measures = (
            partial(_per_pair, pickle.dumps(engine), timed, engine is watched)
            for engine in (unwatched, watched)
        )
        with on_one_core():
            times = alternate(_ROUNDS, *measures)
        row(method, f"{cities:,}", micros(times, 0), micros(times, 1), f"{ratio(times, 1, 0):.2f}")
