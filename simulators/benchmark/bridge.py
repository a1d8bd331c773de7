"""A bridge that works off a backlog, beside `feed` with the same events from a file."""

import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from simulators.benchmark.timing import alternate, ratio
from simulators.generators.streams import gamma
from simulators.processes.bridging import Bridging
from simulators.processes.kafka_mock import KafkaMock
from simulators.processes.mosquitto import Mosquitto
from simulators.processes.serving import Serving, launched
from simulators.tables import row, table
from streamuq import Client

_STREAMS, _PATIENCE = 4, 120.0
# A stream, an id, a forecast and its outcome.
Pair = tuple[str, int, float, float]
# Given a folder, a service's address and the pairs, it sends them while it is entered.
Sender = Callable[[Path, str, list[Pair]], AbstractContextManager[None]]


@contextmanager
def _feeding(folder: Path, ingest: str, pairs: list[Pair]) -> Iterator[None]:
    lines = ["stream,id,forecast,outcome", *(",".join(map(str, pair)) for pair in pairs)]
    (file := folder / "pairs.csv").write_text("\n".join(lines))
    command = [sys.executable, "-m", "streamuq", "feed", str(file), "--id", "id"]
    process = launched([*command, "--ingest", ingest], folder / "feed.log")
    try:
        yield
    finally:
        process.kill()
        process.communicate()


@contextmanager
def _bridging(
    scheme: str, more: list[str] | None, folder: Path, ingest: str, pairs: list[Pair]
) -> Iterator[None]:
    """With `more` flags, even none, the results are published."""
    with KafkaMock() if scheme == "kafka" else Mosquitto(folder / "mosquitto") as broker:
        to = [] if more is None else ["--to", broker.url("results"), *more]
        with Bridging(folder, "--from", broker.url("events"), "--ingest", ingest, *to) as bridge:
            if scheme == "mqtt":
                # The broker keeps a backlog only for a session that it knows.
                bridge.start()
                bridge.stop()
            events = [
                {"type": kind, "stream": stream, "id": id, "value": value}
                for stream, id, *values in pairs
                for kind, value in zip(("forecast", "outcome"), values, strict=True)
            ]
            broker.publish("events", [(str(e["stream"]), json.dumps(e).encode()) for e in events])
            bridge.start()
            yield


def _pairs_a_second(send: Sender, pairs: list[Pair]) -> float:
    """As a new service counts them from its first score on, so that no start-up is timed."""
    with tempfile.TemporaryDirectory() as name, Serving(folder := Path(name)) as service:
        service.start()
        with Client(service.ingest, timeout=60) as client, send(folder, service.ingest, pairs):
            moves = [(time.perf_counter(), 0)]
            while moves[-1][1] < len(pairs):
                time.sleep(0.02)
                scores = client.send({"type": "status"})["replies"].get("score", 0)
                if scores > moves[-1][1]:
                    moves.append((time.perf_counter(), scores))
                elif time.perf_counter() > moves[-1][0] + _PATIENCE:
                    raise RuntimeError(f"only {scores:,} of {len(pairs):,} pairs have arrived")
    (began, before), (ended, after) = moves[1], moves[-1]
    return float((after - before) / (ended - began))


def beside_feed(count: int = 10_000, rounds: int = 3) -> None:
    x, y = (values.tolist() for values in gamma(count, np.random.default_rng(0)))
    pairs = [(f"s{id % _STREAMS}", id, x[id], y[id]) for id in range(count)]
    senders: dict[str, Sender] = {"`feed`": _feeding}
    for scheme, name in (("kafka", "Kafka's mock"), ("mqtt", "Mosquitto")):
        senders[name] = partial(_bridging, scheme, None)
        senders[f"{name}, `--to`"] = partial(_bridging, scheme, [])
        senders[f"{name}, `--to --quantiles-only`"] = partial(
            _bridging, scheme, ["--quantiles-only"]
        )
    results = alternate(rounds, *(partial(_pairs_a_second, s, pairs) for s in senders.values()))
    table(f"{count:,} pairs in {_STREAMS} streams", "pairs a second", "of `feed`'s")
    for column, name in enumerate(senders):
        row(name, f"{np.median(results[:, column]):,.0f}", f"{ratio(results, column, 0):.2f}")
