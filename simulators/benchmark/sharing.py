"""What it costs to share: a service with a heavy client, and a calibrator with threads."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq

from simulators.benchmark.timing import alternate, micros, ratio, seconds
from simulators.generators.streams import gamma
from simulators.processes.serving import Serving, shard_flags
from simulators.tables import row, table
from streamuq import Calibrator, Client
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import Learner
from streamuq.calibration.options import Options

_FORECASTS, _MEMBERS = 1500, 32


def _ensemble(kind: str, stream: str, count: int, first: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(first)
    return [
        {"type": kind, "stream": stream, "id": id, "outcome": y}
        | {"members": (x + rng.normal(0, 0.5, _MEMBERS)).tolist()}
        for id, (x, y) in enumerate(zip(*gamma(count, rng), strict=True), first)
    ]


def _beside_a_heavy_batch(address: str, stream: str, pairs: int) -> tuple[float, float]:
    """The batch's seconds, and the longest that another client waited meanwhile."""
    heavy: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
    with (
        Client(address, timeout=120) as client,
        heavy,
        ThreadPoolExecutor(1) as thread,
    ):
        client.send(_ensemble("pair", stream, pairs, 0))
        frame = msgpack.packb(_ensemble("forecast", stream, _FORECASTS, pairs))
        heavy.connect(address)
        heavy.send(frame)
        batch, waits = thread.submit(seconds, partial(heavy.recv, copy=False)), [0.0]
        while not batch.done():
            waits.append(seconds(partial(client.forecast, f"beside {stream}", len(waits), 1.0)))
        client.send({"type": "delete", "stream": stream})
        return batch.result(), max(waits)


def _calibrator_beside_its_learner(method: str) -> Any:
    pairs = [
        *zip(*(values.tolist() for values in gamma(1500, np.random.default_rng(0))), strict=True)
    ]
    calibrator, learner = Calibrator(method=method), Learner(Options(method=method))

    def guarded() -> None:
        for x, y in pairs:
            calibrator.learn(x, y, prediction=calibrator.predict(x))

    def bare() -> None:
        for x, y in pairs:
            learner.learn(Inputs(x), y, time.time(), learner.predict(Inputs(x)))

    return alternate(41, partial(seconds, guarded), partial(seconds, bare))[1:] / len(pairs)


def sharing() -> None:
    table(f"{_FORECASTS:,} forecasts of {_MEMBERS} members", "batch", "another's wait", "ratio")
    for name, flags in (("one process", []), ("one shard", shard_flags(1))):
        with tempfile.TemporaryDirectory() as folder, Serving(Path(folder), *flags) as service:
            service.start()
            for pairs in (0, 1000):
                runs = [
                    _beside_a_heavy_batch(service.ingest, f"{pairs}/{k}", pairs) for k in range(3)
                ]
                batch, wait = max(runs, key=lambda run: run[1] / run[0])
                row(
                    f"{name}, {pairs:,} pairs",
                    f"{batch:.2f} s",
                    f"{wait:.3f} s",
                    f"{wait / batch:.3f}",
                )
    table("predict and learn", "Calibrator", "no lock, check or undo", "ratio")
    for method in ("residual", "adaptive"):
        times = _calibrator_beside_its_learner(method)
        row(method, micros(times, 0), micros(times, 1), f"{ratio(times, 0, 1):.3f}")
