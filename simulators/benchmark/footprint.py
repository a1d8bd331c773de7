"""Memory per stream, and the time to a first prediction."""

import multiprocessing
import os
import statistics
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from simulators.benchmark.timing import seconds
from simulators.generators.streams import gamma
from simulators.tables import row, table
from streamuq import Engine
from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.engine.core import Core
from streamuq.engine.settings import Profile

_FIRST = "from streamuq import Calibrator; c = Calibrator(); c.learn(1, 2); c.predict(1)"


def _resident_kilobytes() -> int:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())]))


def _kilobytes_per_stream(streams: int, pairs: int) -> tuple[float, float]:
    """In memory and stored. Streams are copies of one, which then each take a few more pairs."""
    core, (x, y) = Core(Profile({})), gamma(pairs + 5, np.random.default_rng(0))

    def feed(name: str, ids: range) -> None:
        for id in ids:
            for kind, value in (("forecast", x[id]), ("outcome", y[id])):
                core.process({"type": kind, "stream": name, "id": id, "value": value}, 0.0, Undo())

    feed("model", range(pairs))
    stored = pack(core.streams["model"].state())
    before = _resident_kilobytes()
    for name in map(str, range(streams)):
        core.install(name, unpack(stored, "the model"))
        feed(name, range(pairs, pairs + 5))
    grown = _resident_kilobytes() - before
    return grown / streams, len(stored) / 1024


def _kilobytes_per_young_stream(streams: int, pairs: int) -> float:
    engine, (x, y) = Engine(), gamma((streams + 1) * pairs, np.random.default_rng(0))
    values = zip(x.tolist(), y.tolist(), strict=True)

    def feed(name: str) -> None:
        for id in range(pairs):
            for kind, value in zip(("forecast", "outcome"), next(values), strict=True):
                engine.handle({"type": kind, "stream": name, "id": id, "value": value})

    feed("first")
    before = _resident_kilobytes()
    for name in map(str, range(streams)):
        feed(name)
    return (_resident_kilobytes() - before) / streams


def _in_a_fresh_process(work: Callable[..., Any], *arguments: int) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(work, *arguments).result()


def footprint() -> None:
    table("footprint", "measured")
    young = _in_a_fresh_process(_kilobytes_per_young_stream, 20_000, 12)
    row("per stream of 12 pairs, 20,000 streams in one `Engine`", f"{young:.1f} KB")
    for label, streams, pairs in (
        ("per stream, 2,000 streams with full windows", 2000, 1000),
        ("per stream once `history` is full too", 2000, 5000),
    ):
        memory, stored = _in_a_fresh_process(_kilobytes_per_stream, streams, pairs)
        row(label, f"{memory:.0f} KB; {stored:.0f} KB stored")
    start = partial(subprocess.run, [sys.executable, "-c", _FIRST], check=True)
    row(
        "start to first prediction",
        f"{statistics.median(seconds(start) for _ in range(5)):.1f} s",
    )
