"""Many short streams through the service, under a memory limit.

Most streams get their pairs in one go. One in a hundred gets them one a visit, between which
it leaves memory, and another pair after a kill. Its replies must equal those of an `Engine`.
"""

import argparse
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import msgpack
import numpy as np
import zmq

from simulators.benchmark.service import process_ids
from simulators.generators.streams import gamma
from simulators.processes.serving import Serving, shard_flags
from simulators.tables import row, table
from streamuq import Client, Engine

_CHECKED_EVERY, _BATCH = 100, 480
_MONTH, _START = 30 * 86_400.0, 1.7e9
Message = dict[str, Any]


class Findings(NamedTuple):
    pairs_a_second: float
    peak_bytes: int
    stored_bytes: int
    restart_seconds: float
    peak_bytes_after: int
    idle_seconds: list[float]  # the median and the 99th percentile
    loaded_seconds: float
    compared: int
    mismatches: int


class _Catalogue:
    def __init__(self, streams: int, pairs: int) -> None:
        self.streams, self.checked = streams, range(0, streams, _CHECKED_EVERY)
        self._pairs = pairs
        self._x, self._y = (v.tolist() for v in gamma(100_003, np.random.default_rng(0)))
        self._reference = Engine()
        self.compared = self.mismatches = 0

    def events(self, stream: int, ids: Iterable[int]) -> Iterator[Message]:
        for id in ids:
            place = ((self._pairs + 1) * stream + id) % len(self._x)
            head = {"stream": f"sku/{stream:07}", "id": id, "time": _START + id * _MONTH}
            yield {"type": "forecast", **head, "value": self._x[place]}
            yield {"type": "outcome", **head, "value": self._y[place]}

    def visits(self) -> Iterator[tuple[bool, Iterator[Message]]]:
        """Each with whether it is checked."""
        for month, part in enumerate(np.array_split(np.arange(self.streams), self._pairs)):
            others = (k for k in part.tolist() if k % _CHECKED_EVERY)
            yield False, (event for k in others for event in self.events(k, range(self._pairs)))
            yield True, (event for k in self.checked for event in self.events(k, [month]))

    def check(self, event: Message, reply: Message) -> None:
        self.compared += 1
        self.mismatches += reply != self._reference.handle(event)[0]


def _fill(service: Serving, catalogue: _Catalogue) -> None:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
    with socket:
        socket.linger, socket.rcvtimeo = 0, 600_000
        socket.connect(service.ingest)

        def receive(is_checked: bool, batch: list[Message]) -> None:
            frame = socket.recv()
            if is_checked:
                for event, reply in zip(batch, msgpack.unpackb(frame), strict=True):
                    catalogue.check(event, reply)
            catalogue.mismatches += frame.count(b"\xa4type\xa5error")

        sent = []
        for is_checked, events in catalogue.visits():
            while batch := list(islice(events, _BATCH)):
                socket.send(msgpack.packb(batch))
                sent.append((is_checked, batch))
                if len(sent) > 2:
                    receive(*sent.pop(0))
        for each in sent:
            receive(*each)


def _peak_bytes(service: Serving) -> int:
    """The sum of the peaks of its processes, without Ray's own."""
    statuses = (Path(f"/proc/{pid}/status").read_text() for pid in process_ids(service))
    return sum(1024 * int(status.partition("VmHWM:")[2].split()[0]) for status in statuses)


def measure(
    folder: Path, streams: int, megabytes: int, shards: int = 0, pairs: int = 12
) -> Findings:
    """Run the study. Shards share the `megabytes` equally."""
    catalogue = _Catalogue(streams, pairs)
    flags = "--stream-megabytes", str(megabytes // (shards or 1)), *shard_flags(shards)
    with Serving(folder, *flags) as service:
        service.start()
        started = time.perf_counter()
        _fill(service, catalogue)
        rate, peak = pairs * streams / (time.perf_counter() - started), _peak_bytes(service)
        service.kill()
        restart, times = service.start(), []
        with Client(service.ingest, timeout=120) as client:
            catalogue.mismatches += client.send({"type": "status"})["streams"] != streams
            # The dashboard's rows are made in the first while.
            time.sleep(streams / 20_000)
            for stream in catalogue.checked:
                question = {"type": "stats", "stream": f"sku/{stream:07}"}
                for event in (*catalogue.events(stream, [pairs]), question):
                    started = time.perf_counter()
                    reply = client.send(event)
                    times.append(time.perf_counter() - started)
                    catalogue.check(event, reply)
        after = _peak_bytes(service)
        idle, loaded = np.percentile(times[::3], [50, 99]).tolist(), float(np.median(times[1::3]))
        checks = catalogue.compared, catalogue.mismatches
        return Findings(rate, peak, service.stored_bytes(), restart, after, idle, loaded, *checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=1_000_000)
    parser.add_argument("--pairs", type=int, default=12, help="of each stream")
    parser.add_argument("--megabytes", type=int, default=256, help="the service's for streams")
    parser.add_argument("--shards", type=int, default=0, help="on a local Ray; 0 is one process")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        sizes = arguments.streams, arguments.megabytes, arguments.shards, arguments.pairs
        found = measure(Path(folder), *sizes)
    median, slow = (f"{1000 * seconds:.1f} ms" for seconds in found.idle_seconds)
    table(f"{arguments.streams:,} streams, pairs each: {arguments.pairs}", "measured")
    row("pairs a second, durable", f"{found.pairs_a_second:,.0f}")
    row("peak memory", f"{found.peak_bytes / 2**20:,.0f} MiB")
    row("store", f"{found.stored_bytes / 2**20:,.0f} MiB")
    row("restart after a kill", f"{found.restart_seconds:.0f} s")
    row("peak memory after it", f"{found.peak_bytes_after / 2**20:,.0f} MiB")
    row("a forecast for an idle stream", f"median {median}, 99th percentile {slow}")
    row("its outcome, now in memory", f"median {1000 * found.loaded_seconds:.1f} ms")
    row("replies that differ from an `Engine`'s", f"{found.mismatches} of {found.compared:,}")
    raise SystemExit(bool(found.mismatches))


if __name__ == "__main__":
    main()
