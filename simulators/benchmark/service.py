"""The service and its shards, beside a bare ROUTER that answers with a band-sized message."""

import itertools
import multiprocessing
import os
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq

from simulators.benchmark.kernel import calibrating
from simulators.benchmark.timing import alternate, micros, ratio
from simulators.generators.streams import gamma
from simulators.processes.serving import Serving, shard_flags
from simulators.tables import row, table
from streamuq import Client, Engine
from streamuq.store.location import shard_of

_STREAMS, _BATCH_PAIRS = 8, 248
# Half of them hash to each of two shards, as a large number of streams would.
_NAMES = [
    name
    for shard in (0, 1)
    for name in [f"s{k}" for k in range(99) if shard_of(f"s{k}", 2) == shard][: _STREAMS // 2]
]
_SPAWN = multiprocessing.get_context("spawn")


def _pairs() -> Iterator[dict[str, Any]]:
    x, y = (values.tolist() for values in gamma(100_003, np.random.default_rng(0)))
    for id, (forecast, outcome) in enumerate(itertools.cycle(zip(x, y, strict=True))):
        yield {"stream": _NAMES[id % _STREAMS], "id": id, "forecast": forecast, "outcome": outcome}


def _events(pairs: Iterator[dict[str, Any]], count: int) -> list[dict[str, Any]]:
    return [
        {"type": kind, "stream": pair["stream"], "id": pair["id"], "value": pair[kind]}
        for pair in itertools.islice(pairs, count)
        for kind in ("forecast", "outcome")
    ]


def _bare_router(report: Any) -> None:
    engine = Engine()
    replies = [engine.handle(event)[0] for event in _events(_pairs(), 1000 * _STREAMS + 500)]
    message = sorted(replies[-1000::2], key=lambda reply: len(reply["points"]))[250]
    socket = zmq.Context().socket(zmq.ROUTER)
    socket.bind("tcp://127.0.0.1:*")
    report.put(socket.last_endpoint)
    while True:
        peer, frame = socket.recv_multipart()
        msgpack.unpackb(frame)
        socket.send_multipart([peer, msgpack.packb(message)])


def _subscriber(address: str) -> None:
    socket = zmq.Context().socket(zmq.SUB)
    socket.subscribe(b"")
    socket.connect(address)
    while True:
        socket.recv()


@contextmanager
def _process(target: Any, argument: Any) -> Iterator[None]:
    process = _SPAWN.Process(target=target, args=(argument,), daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


class _Load:
    """A producer that sends prepared frames and does not decode the replies."""

    def __init__(self, stack: ExitStack, address: str, window: int = 0) -> None:
        self._pairs = _pairs()
        if window:
            with Client(address, timeout=120) as client:
                history = itertools.islice(self._pairs, window * _STREAMS)
                client.send({"type": "pair", **pair} for pair in history)
        self._socket: zmq.Socket[bytes] = stack.enter_context(
            zmq.Context.instance().socket(zmq.DEALER)
        )
        self._socket.linger, self._socket.rcvtimeo = 0, 60_000
        self._socket.connect(address)

    def _pipelined(self, requests: list[Any], ahead: int) -> float:
        frames, started = deque(map(msgpack.packb, requests)), time.perf_counter()
        for turn in range(len(requests) + ahead):
            if frames:
                self._socket.send(frames.popleft())
            if turn >= ahead:
                self._socket.recv()
        return time.perf_counter() - started

    def replies_a_second(self) -> float:
        return 20_000 / self._pipelined(_events(self._pairs, 10_000), 200)

    def pairs_a_second(self, batches: int = 24) -> float:
        requests = [_events(self._pairs, _BATCH_PAIRS) for _ in range(batches)]
        return batches * _BATCH_PAIRS / self._pipelined(requests, 3)

    def round_trips(self) -> Any:
        """The median and the 99th percentile over forecasts, at 1,000 pairs a second."""
        times, started = [], time.perf_counter()
        for number, frame in enumerate([*map(msgpack.packb, _events(self._pairs, 2000))]):
            time.sleep(max(started + number / 2000 - time.perf_counter(), 0))
            sent = time.perf_counter()
            self._socket.send(frame)
            self._socket.recv()
            times.append(time.perf_counter() - sent)
        return np.percentile(times[::2], [50, 99])


def _started(stack: ExitStack, *flags: str) -> Serving:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    service = stack.enter_context(Serving(folder, *flags))
    service.start()
    return service


def against_a_bare_router() -> None:
    table("service, gamma", "streamuq", "bare ROUTER", "ratio")
    with ExitStack() as outer:
        outer.enter_context(_process(_bare_router, report := _SPAWN.Queue()))
        bare = _Load(outer, report.get(timeout=120).decode())
        with ExitStack() as stack:
            service = _started(stack)
            stack.enter_context(_process(_subscriber, service.publish))
            rates = alternate(
                5, _Load(stack, service.ingest, 1000).pairs_a_second, bare.replies_a_second
            )
        medians = (f"{rate:,.0f}" for rate in np.median(rates, axis=0))
        row(
            "pairs a second, batched, durable, one subscriber",
            *medians,
            f"{ratio(rates, 0, 1):.2f}",
        )
        with ExitStack() as stack:
            load = _Load(stack, _started(stack, "--sync", "relaxed").ingest, 1000)
            trips = alternate(5, load.round_trips, bare.round_trips)
        for index, name in enumerate(("median", "99th percentile")):
            medians = (f"{1e6 * trip:,.0f} µs" for trip in np.median(trips[..., index], axis=0))
            row(f"round trip, {name}", *medians, f"{ratio(trips[..., index], 0, 1):.1f}")


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def process_ids(service: Serving) -> list[int]:
    """Its own, and then those of its shards."""
    with Client(service.ingest, timeout=120) as client:
        shards = client.send({"type": "status"}).get("shards", [])
    return [service.pid, *(shard["pid"] for shard in shards)]


def _sharded(load: _Load, service: Serving, batches: int) -> tuple[float, float, float]:
    """Pairs a second, a pair's CPU time in the gateway and its shards, and the gateway's share."""
    pids = process_ids(service)
    before = np.array([*map(cpu_seconds, pids)])
    rate = load.pairs_a_second(batches)
    used = np.array([*map(cpu_seconds, pids)]) - before
    return rate, used.sum() / (batches * _BATCH_PAIRS), used[0] / used.sum()


def with_shards() -> None:
    table("durable, gamma", "one process", "1 shard", "2 shards")
    for window, batches in ((1000, 32), (10_000, 12)):
        alone = calibrating(*gamma(2 * window, np.random.default_rng(0)), window, 1000)
        with ExitStack() as stack:
            measures = []
            for shards in range(3):
                service = _started(stack, "--window", str(window), *shard_flags(shards))
                measures.append(
                    partial(_sharded, _Load(stack, service.ingest, window), service, batches)
                )
            rounds = [([measure() for measure in measures], alone()) for _ in range(5)]
        served, calibrated = zip(*rounds, strict=True)
        rates, cpu, shares = np.transpose(served, (2, 0, 1))
        cpu = np.c_[cpu, calibrated]
        faster = (f"{ratio(rates, k, 0):.2f} times that" for k in (1, 2))
        row(f"window {window:,}: pairs a second", f"{np.median(rates[:, 0]):,.0f}", *faster)
        costs = (f"{micros(cpu, k)}; {ratio(cpu, k, 3):.1f}" for k in range(3))
        row("a pair's CPU time; over `Calibrator`'s", *costs)
        row("the gateway's share of it", "", *(f"{np.median(shares[:, k]):.0%}" for k in (1, 2)))
