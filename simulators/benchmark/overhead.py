"""What a pair costs through each way in, as a multiple of `Calibrator`'s predict plus learn."""

import io
import itertools
from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgpack
import numpy as np
import polars as pl
import zmq

from simulators.benchmark.kernel import calibrating, per_pair, shapes
from simulators.benchmark.service import cpu_seconds
from simulators.benchmark.timing import alternate, micros, on_one_core, ratio, seconds
from simulators.generators.streams import Floats
from simulators.processes.serving import Serving
from simulators.tables import row, table
from streamuq import Engine
from streamuq.cli import main

_ROUNDS, _PAIRS, _ROWS, _BATCH = 9, 2000, 10_000, 100
Measure = Callable[[], float]


def _engine(x: Floats, y: Floats) -> Measure:
    engine, ids = Engine(), itertools.count()

    def step(forecast: float, outcome: float) -> None:
        id = next(ids)
        engine.handle({"type": "forecast", "stream": "s", "id": id, "value": forecast})
        engine.handle({"type": "outcome", "stream": "s", "id": id, "value": outcome})

    per_pair(step, x, y, 1000)()
    return per_pair(step, x[1000:], y[1000:], _PAIRS)


def _service(stack: ExitStack, service: Serving, name: str, x: Floats, y: Floats) -> Measure:
    """The CPU time of all of its threads."""
    socket: zmq.Socket[bytes] = stack.enter_context(zmq.Context.instance().socket(zmq.DEALER))
    socket.linger, socket.rcvtimeo = 0, 60_000
    socket.connect(service.ingest)
    pairs = enumerate(itertools.cycle(zip(x.tolist(), y.tolist(), strict=True)))

    def frame() -> Any:
        return msgpack.packb(
            [
                {"type": kind, "stream": name, "id": id, "value": value}
                for id, pair in itertools.islice(pairs, _BATCH)
                for kind, value in zip(("forecast", "outcome"), pair, strict=True)
            ]
        )

    def measure() -> float:
        frames, before = [frame() for _ in range(2 * _PAIRS // _BATCH)], cpu_seconds(service.pid)
        for each in frames:
            socket.send(each)
            socket.recv()
        return (cpu_seconds(service.pid) - before) / (2 * _PAIRS)

    measure()
    return measure


def _per_row(work: Callable[[], Any]) -> Measure:
    def measure() -> float:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return seconds(work) / _ROWS

    return measure


def _replay(folder: Path, x: Floats, y: Floats) -> Measure:
    frame = pl.DataFrame({"forecast": np.resize(x, _ROWS), "outcome": np.resize(y, _ROWS)})
    frame.write_csv(path := folder / "pairs.csv")
    return _per_row(partial(main, ["replay", str(path), "--json"], standalone_mode=False))


def overhead(data: Path | None) -> None:
    ways = "`Engine`", "the service", "`replay`", "`half_life=200`", "`auto`"
    table("window 1,000", "predict plus learn", *ways, "`adaptive`")
    with on_one_core(), TemporaryDirectory() as name, Serving(folder := Path(name)) as service:
        service.start()
        for stream, (x, y) in shapes(_ROWS + 1000, data).items():
            with ExitStack() as stack:
                alone = calibrating(x, y, 1000, _PAIRS)
                measures = (
                    _engine(x, y),
                    _service(stack, service, stream, x, y),
                    _replay(folder, x, y),
                    calibrating(x, y, 1000, _PAIRS // 4, half_life=200),
                    calibrating(x, y, 1000, _PAIRS // 4, hand_back=True, method="auto"),
                    calibrating(x, y, 1000, _PAIRS // 4, hand_back=True, method="adaptive"),
                )
                # The machine's speed changes within seconds, so each has its peer just before it.
                times = alternate(_ROUNDS, *(each for own in measures for each in (alone, own)))
            ratios = (f"{ratio(times, k + 1, k):.2f}" for k in range(0, 2 * len(measures), 2))
            row(stream, micros(times, 0), *ratios)
