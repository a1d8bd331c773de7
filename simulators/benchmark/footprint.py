"""Memory per stream, the cost of leaving memory, and the time to a first prediction."""

import itertools
import multiprocessing
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from simulators.benchmark.timing import alternate, micros, ratio, seconds
from simulators.generators.streams import Pairs, gamma
from simulators.tables import row, table
from streamuq import Engine
from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.engine.core import Core
from streamuq.engine.settings import Profile
from streamuq.store.cards import encoded_card
from streamuq.store.snapshots import contents_of, snapshot_of

_FIRST = "from streamuq import Calibrator; c = Calibrator(); c.learn(1, 2); c.predict(1)"

# These load the kernels and fill what a pool holds, which does not grow with its streams.
_FIRST_STREAMS = 1000


def _resident_kilobytes() -> int:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())]))


def _feed(core: Core, name: str, pairs: Pairs, ids: Iterable[int]) -> None:
    for id in ids:
        for kind, values in zip(("forecast", "outcome"), pairs, strict=True):
            core.process({"type": kind, "stream": name, "id": id, "value": values[id]}, 0.0, Undo())


def _kilobytes_per_stream(streams: int, pairs: int) -> tuple[float, float]:
    """In memory and stored. Streams are copies of one, which then each take a few more pairs."""
    core, values = Core(Profile({})), gamma(pairs + 5, np.random.default_rng(0))
    _feed(core, "model", values, range(pairs))
    stored = pack(core.streams["model"].state())
    before = _resident_kilobytes()
    for name in map(str, range(streams)):
        core.install(name, unpack(stored, "the model"))
        _feed(core, name, values, range(pairs, pairs + 5))
    grown = _resident_kilobytes() - before
    return grown / streams, len(stored) / 1024


def _kilobytes_per_young_stream(streams: int, pairs: int, settings: dict[str, Any]) -> float:
    engine, (x, y) = (
        Engine(**settings),
        gamma((streams + _FIRST_STREAMS) * pairs, np.random.default_rng(0)),
    )
    values = zip(x.tolist(), y.tolist(), strict=True)

    def feed(name: str) -> None:
        for id in range(pairs):
            for kind, value in zip(("forecast", "outcome"), next(values), strict=True):
                engine.handle({"type": kind, "stream": name, "id": id, "value": value})

    for number in range(_FIRST_STREAMS):
        feed(f"first {number}")
    before = _resident_kilobytes()
    for name in map(str, range(streams)):
        feed(name)
    return (_resident_kilobytes() - before) / streams


def _cost_of_leaving_memory(pairs: int) -> str:
    """A pair for a stream that is encoded and decoded first, beside one for a stream in memory."""
    rounds = 9
    core, values = Core(Profile({})), gamma(pairs + rounds, np.random.default_rng(0))
    for name in ("idle", "kept"):
        _feed(core, name, values, range(pairs))
    idle_ids, kept_ids = itertools.count(pairs), itertools.count(pairs)

    def reload_and_feed() -> None:
        stream = core.streams["idle"]
        snapshot, _ = snapshot_of(stream, encoded_card(stream, 0.0))
        core.install("idle", contents_of(snapshot, "idle").state)
        _feed(core, "idle", values, [next(idle_ids)])

    def feed() -> None:
        _feed(core, "kept", values, [next(kept_ids)])

    times = alternate(rounds, partial(seconds, reload_and_feed), partial(seconds, feed))
    return f"{micros(times, 0)}; {ratio(times, 0, 1):.1f}"


def _in_a_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(work, *arguments).result()


def footprint() -> None:
    table("footprint", "measured")
    for label, settings in (
        ("per stream of 12 pairs, 20,000 streams in one `Engine`", {}),
        ("the same under `neural`, in one pool", {"method": "neural", "pool": "all"}),
    ):
        young = _in_a_fresh_process(_kilobytes_per_young_stream, 20_000, 12, settings)
        row(label, f"{young:.1f} KB")
    for label, streams, pairs in (
        ("per stream, 2,000 streams with full windows", 2000, 1000),
        ("per stream once `history` is full too", 2000, 5000),
    ):
        memory, stored = _in_a_fresh_process(_kilobytes_per_stream, streams, pairs)
        row(label, f"{memory:.0f} KB; {stored:.0f} KB stored")
    for label, pairs in (("12 pairs", 12), ("a full stream", 5000)):
        what = f"storing, loading and a pair, {label}; over the pair alone"
        row(what, _cost_of_leaving_memory(pairs))
    start = partial(subprocess.run, [sys.executable, "-c", _FIRST], check=True)
    row(
        "start to first prediction",
        f"{statistics.median(seconds(start) for _ in range(5)):.1f} s",
    )
