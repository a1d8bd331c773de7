"""Kill a bridge, its service and Mosquitto under load, and compare with an uninterrupted engine.

python -m simulators.faults.bridge --events 10000 --kills 45 --seed 0

The events have revisions, replaced forecasts, retractions and refusals. The producer has nothing in
flight when Mosquitto is killed, since what it would send again is a new message to the bridge.
Kafka is librdkafka's mock cluster, which keeps nothing across a kill and is not killed.
"""

import argparse
import itertools
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from simulators.faults import kills
from simulators.processes.bridging import Bridging
from simulators.processes.brokers import Broker
from simulators.processes.kafka_mock import KafkaMock
from simulators.processes.mosquitto import DURABLE, Mosquitto
from simulators.processes.serving import Serving
from simulators.tables import row, table
from streamuq import Client, Engine
from streamuq.service.protocol.wire import Message

BROKERS: dict[str, Callable[[Path], Broker]] = {
    "kafka": lambda folder: KafkaMock(),
    "mqtt": lambda folder: Mosquitto(folder / "mosquitto", DURABLE),
}
# The first producer's streams share a pool, and Kafka keeps no order between streams.
_PRODUCERS = (1, 2)
# How long nothing may happen before the bridge is taken to have done all that it will.
_PATIENCE = 60.0
FAULTS = ("lost", "differing", "out of order", "windows that differ")
Key = tuple[str, str, int]


@dataclass
class Record:
    events: list[Message]
    published: list[Message] = field(default_factory=list)
    dead_letters: list[Message] = field(default_factory=list)
    stats: dict[tuple[str, int], Message] = field(default_factory=dict)
    kills: Counter[str] = field(default_factory=Counter)
    # Those that came while the bridge had messages that it had not acknowledged.
    busy_kills: int = 0


def workload(count: int, seed: int) -> list[Message]:
    each = [itertools.chain.from_iterable(kills.requests(seed, k)) for k in _PRODUCERS]
    return list(itertools.islice(itertools.chain.from_iterable(zip(*each, strict=True)), count))


def key_of(message: Message) -> Key:
    return message["type"], message["stream"], message["seq"]


def results_of(
    engine: Engine, events: Iterable[Message]
) -> tuple[dict[Key, Message], list[Message]]:
    """What an engine publishes for the events, as JSON gives it, and the events that it refuses."""
    published, refused = dict[Key, Message](), []
    for event in events:
        for message in engine.handle(event):
            if message["type"] == "error":
                refused.append(event)
            elif message["type"] in kills.FOLLOWED:
                published.setdefault(key_of(message), json.loads(json.dumps(message)))
    return published, refused


def _until(progress: Callable[[], float], goal: float, patience: float = _PATIENCE) -> None:
    """Wait for a count to reach its goal, for as long as it moves."""
    last, since = None, time.monotonic()
    while (now := progress()) < goal and time.monotonic() < since + patience:
        last, since = now, since if now == last else time.monotonic()
        time.sleep(0.005)


def run(folder: Path, kind: str, count: int, kill_count: int, seed: int) -> Record:
    record, rng = Record(workload(count, seed)), random.Random(seed)
    with BROKERS[kind](folder) as broker, Serving(folder, *kills.flags_for(folder)) as service:
        results, dead_letters = broker.listen("results"), broker.listen("dead")
        topics = {"--from": "events", "--to": "results", "--dead-letter": "dead"}
        flags = [word for flag, topic in topics.items() for word in (flag, broker.url(topic))]
        with Bridging(folder, *flags, "--ingest", service.ingest) as bridge:
            service.start()
            bridge.start()
            victims: dict[str, Bridging | Serving | Mosquitto] = {
                "bridge": bridge,
                "service": service,
            }
            if isinstance(broker, Mosquitto):
                victims["Mosquitto"] = broker
            turns = list(itertools.islice(itertools.cycle(victims), kill_count))
            rng.shuffle(turns)
            for turn, victim in enumerate([*turns, None]):
                first, last = (count * k // (kill_count + 1) for k in (turn, turn + 1))
                messages = [
                    (e["stream"], json.dumps(e).encode()) for e in record.events[first:last]
                ]
                broker.publish("events", messages)
                if victim:
                    # Once it is at work, and then anywhere in a batch.
                    _until(lambda: bridge.metric("lag_messages"), 1, patience=2)
                    time.sleep(rng.uniform(0, 0.4) ** 2)
                    record.busy_kills += bridge.metric("lag_messages") > 0
                    victims[victim].kill()
                    victims[victim].start()
                    record.kills[victim] += 1
            expected, refused = results_of(kills.new_engine(), record.events)
            _until(lambda: len({heard.payload for heard in results[:]}), len(expected))
            _until(lambda: len(dead_letters), len(refused))
            _until(lambda: -bridge.metric("lag_messages"), 0)
            bridge.stop()
        with Client(service.ingest, timeout=_PATIENCE) as client:
            for stream in itertools.chain(*map(kills.streams_of, _PRODUCERS)):
                for horizon in kills.HORIZONS:
                    record.stats[stream, horizon] = client.stats(stream, horizon=horizon)
    record.published = [json.loads(heard.payload) for heard in results]
    record.dead_letters = [json.loads(heard.payload) for heard in dead_letters]
    return record


def counts(record: Record) -> dict[str, int]:
    """How the record compares with an engine. `FAULTS` names those that must be 0."""
    expected, refused = results_of(engine := kills.new_engine(), record.events)
    heard = Counter(map(key_of, record.published))
    letters = {letter["payload"] for letter in record.dead_letters}
    # First copies must come in the order of their numbers.
    latest, disordered = Counter[tuple[str, str]](), 0
    for kind, stream, seq in heard:
        disordered += seq < latest[kind, stream]
        latest[kind, stream] = seq
    windows = [
        json.dumps(engine.handle({"type": "stats", "stream": stream, "horizon": horizon})[0])
        != json.dumps(found)
        for (stream, horizon), found in record.stats.items()
    ]
    return {
        **{f"{kind}s": sum(key[0] == kind for key in expected) for kind in kills.FOLLOWED},
        "refusals": len(refused),
        "published twice": heard.total() - len(heard),
        "lost": len(expected.keys() - heard.keys()) + len({*map(json.dumps, refused)} - letters),
        "differing": sum(expected.get(key_of(each)) != each for each in record.published),
        "out of order": disordered,
        "windows that differ": sum(windows),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--kills", type=int, default=45)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--brokers", nargs="+", choices=BROKERS, default=list(BROKERS))
    arguments, faults = parser.parse_args(), 0
    for number, kind in enumerate(arguments.brokers):
        with tempfile.TemporaryDirectory() as folder:
            record = run(Path(folder), kind, arguments.events, arguments.kills, arguments.seed)
        found = counts(record)
        if not number:
            table("broker", "events", "kills", "of those, with a lag", *found)
        killed = ", ".join(f"{victim} {count}" for victim, count in sorted(record.kills.items()))
        row(kind, len(record.events), killed, record.busy_kills, *found.values())
        faults += sum(found[name] for name in FAULTS)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
