"""Check that memory and disk stay flat under long load, with a subscriber that never reads.

python -m simulators.faults.soak --events 5000000
"""

import argparse
import itertools
import random
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import zmq

from simulators.processes.serving import Serving, config_flags
from streamuq import Client
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

_MIB = 2**20
_SAMPLES = 200
# The allocator and SQLite's log move in steps, so this much growth is not yet a trend.
TOLERANCE = 0.02
SLACK = _MIB


@dataclass(frozen=True)
class Plan:
    """The defaults are the service's own."""

    events: int = 5_000_000
    streams: int = 8
    window: int = 1000
    history: int = 5000
    remember: int = 1000
    max_waiting: int = 10_000
    history_megabytes: int = 64
    snapshot_events: int = 20_000

    @property
    def filled(self) -> int:
        """The events after which every window and bounded buffer is full, with a margin."""
        ids = max(self.window, self.history, self.remember, self.max_waiting)
        # A message takes over 200 bytes. The subscriber's queue holds 10,000, and TCP's as many.
        messages = max(self.history_megabytes * _MIB // 200, 20_000)
        # SQLite's log reaches its full size only after many rounds of snapshots.
        return max(3 * ids * self.streams, messages, 25 * self.snapshot_events)


class Sample(NamedTuple):
    events: int
    memory: int
    disk: int


def _events(streams: int, seed: int) -> Iterator[Message]:
    rng = random.Random(seed)
    for id in itertools.count():
        for stream in range(streams):
            about, x = {"stream": f"s{stream}", "id": id}, rng.gauss(0, 3)
            yield {"type": "forecast", **about, "value": x}
            # Forecasts whose outcome never comes must not pile up either.
            if rng.random() > 0.02:
                yield {"type": "outcome", **about, "value": x + rng.gauss(0, 1)}


def _stall(socket: zmq.Socket[bytes], client: Client, publish: str) -> None:
    socket.linger, socket.rcvhwm, socket.rcvbuf = 0, 1, 4096
    for kind in wire.PUBLISHED_TYPES:
        socket.subscribe(f"{kind}/")
    socket.subscribe(wire.TOKEN_PREFIX + b"stalled")
    socket.connect(publish)
    for _ in range(3000):
        if client.send({"type": "subscription", "token": "stalled"})["live"]:
            return
        time.sleep(0.01)
    raise RuntimeError("the stalled subscriber did not go live")


def run(folder: Path, plan: Plan, seed: int = 0) -> list[Sample]:
    def chosen(*names: str) -> dict[str, int]:
        return {name: getattr(plan, name) for name in names}

    flags = config_flags(
        folder,
        service=chosen("history_megabytes", "snapshot_events"),
        defaults=chosen("window", "history", "remember", "max_waiting"),
    )
    events, sent = itertools.islice(_events(plan.streams, seed), plan.events), 0
    samples: list[Sample] = []
    with Serving(folder, *flags) as service:
        service.start()
        with (
            Client(service.ingest, timeout=120) as client,
            zmq.Context() as context,
            context.socket(zmq.SUB) as stalled,
        ):
            _stall(stalled, client, service.publish)
            while batch := list(itertools.islice(events, wire.CLIENT_BATCH)):
                if refused := [reply for reply in client.send(batch) if reply["type"] == "error"]:
                    raise RuntimeError(f"an event was refused: {refused[0]}")
                sent += len(batch)
                if sent * _SAMPLES >= plan.events * (len(samples) + 1):
                    samples.append(Sample(sent, service.resident_bytes(), service.stored_bytes()))
    return samples


def peaks(samples: list[Sample], filled: int) -> dict[str, tuple[int, int]]:
    """The peaks of the first and last quarters after `filled` events; both figures saw-tooth."""
    full = [sample for sample in samples if sample.events >= filled]
    if not (quarter := len(full) // 4):
        raise ValueError(f"too few samples after the buffers are full, at {filled:,} events")
    first, last = full[:quarter], full[-quarter:]
    return {
        "memory": (max(s.memory for s in first), max(s.memory for s in last)),
        "disk": (max(s.disk for s in first), max(s.disk for s in last)),
    }


def growing(samples: list[Sample], filled: int) -> list[str]:
    found = peaks(samples, filled).items()
    return [name for name, (first, last) in found if last > first * (1 + TOLERANCE) + SLACK]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=Plan.events)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    plan, began = Plan(arguments.events), time.monotonic()
    if plan.events < 2 * plan.filled:
        parser.error(f"the buffers take {plan.filled:,} events to fill; send at least twice that")
    with tempfile.TemporaryDirectory() as folder:
        samples = run(Path(folder), plan, arguments.seed)
    print(f"{'events':>10}  memory MiB  disk MiB")
    for events, memory, disk in samples[:: -max(len(samples) // 10, 1)][::-1]:
        print(f"{events:>10,}  {memory / _MIB:>10.1f}  {disk / _MIB:>8.1f}")
    print(f"{time.monotonic() - began:.0f} s; the buffers are full after {plan.filled:,} events")
    grew = growing(samples, plan.filled)
    for name, (first, last) in peaks(samples, plan.filled).items():
        verdict = "GROWING" if name in grew else "flat"
        print(f"{name}: {first / _MIB:.1f} MiB then, {(last - first) / _MIB:+.1f} since: {verdict}")
    return int(bool(grew))


if __name__ == "__main__":
    sys.exit(main())
