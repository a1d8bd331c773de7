"""Kill the service at random moments under load, and compare it with an uninterrupted engine.

python -m simulators.faults.kills --kills 1000 --seed 0

The seed fixes the events and the delays before kills. Where a kill lands depends on the machine.
"""

import argparse
import itertools
import random
import re
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simulators.processes.serving import Serving, config_flags
from streamuq import Client, Engine, ServiceTimeoutError
from streamuq.engine.alerting import LOG_LENGTH
from streamuq.monitor.alert_options import KINDS
from streamuq.service.client import Subscription
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

PRODUCERS, STREAMS_EACH, HORIZONS = 3, 4, (1, 24)
SETTINGS: dict[str, Any] = {"window": 60, "history": 200, "remember": 100, "max_waiting": 50}
# Each stream has settings of its own, and every method is in use.
TABLES: dict[str, dict[str, Any]] = {
    "*/s1": {"window": 150, "method": "lspm"},
    "*/s2": {"window": 100, "method": "adaptive", "bounds": [-25, 25]},
    "p1/s3": {"method": "residual", "bins": 3, "max_age": 120},
    "p1/s0": {"method": "easyuq", "half_life": 30},
    "p1/s1": {"method": "binning", "remember": 500},
    "p1/s2": {"method": "gaussian"},
    "p2/s0": {"method": "smooth-easyuq", "window": 40},
    # One producer's streams, since the order of events between producers is not recorded.
    "p0/s[02]": {"method": "auto", "pool": "young"},
    "p0/s[13]": {"method": "neural", "pool": "network"},
    "p2/s1": {"method": "conformal-idr", "slope": "auto"},
    "p2/s3": {"method": "neural"},
}
# Silence reads the clock, so no two runs would agree on it.
ALERT_KINDS = [kind for kind in KINDS if kind != "silence"]
FOLLOWED = ("prediction", "score", "alert")
_PATIENCE = 120.0
_REGIME = 150
Topic = tuple[str, str]


@dataclass
class Record:
    """What clients saw. Messages are kept as digests, since a long run has millions."""

    seed: int
    replies: list[list[list[int]]] = field(default_factory=list)  # by producer, then request
    # A gap is the range of the numbers that it stands for.
    heard: dict[Topic, list[int | range]] = field(default_factory=lambda: defaultdict(list))
    stats: dict[tuple[str, int], Message] = field(default_factory=dict)
    alerts: dict[str, list[Message]] = field(default_factory=dict)
    errors: Counter[str] = field(default_factory=Counter)
    kills: Counter[str] = field(default_factory=Counter)
    restarts: list[float] = field(default_factory=list)


def digest(message: Message) -> int:
    return hash(wire.encode(message))


def streams_of(producer: int) -> list[str]:
    """Each stream has one producer, so that the order of its events is known."""
    return [f"p{producer}/s{index}" for index in range(STREAMS_EACH)]


def flags_for(folder: Path) -> list[str]:
    """Configure a service as `new_engine` is, and to take snapshots often."""
    options = {"snapshot_events": 50, "stats_interval": 0.5, "log_level": "debug"}
    tables = {f'streams."{pattern}"': table for pattern, table in TABLES.items()}
    defaults = SETTINGS | {"alerts.kinds": ALERT_KINDS}
    return config_flags(folder, service=options, defaults=defaults, **tables)


def new_engine() -> Engine:
    return Engine(**SETTINGS, alerts={"kinds": ALERT_KINDS}, streams=TABLES)


def _steps(rng: random.Random, stream: str) -> Iterator[list[Message]]:
    """The events of each target in turn."""
    late: dict[int, list[Message]] = defaultdict(list)
    for id in itertools.count():
        shift, spread = [(0, 1), (6, 1), (6, 6), (0, 1)][id // _REGIME % 4]
        x = rng.gauss(0, 3)
        y = x + rng.gauss(shift, spread)
        about = {"stream": stream, "id": id, "time": 1e9 + id}
        outcome = {"type": "outcome", **about, "value": y}
        forecasts = [
            {"type": "forecast", **about, "horizon": h, "value": x + rng.gauss(0, h / 24)}
            for h in HORIZONS
        ]
        events, luck = [*forecasts, outcome], rng.random()
        if luck < 0.1:
            late[id + rng.randint(1, 70)].append(events.pop())  # some come after the expiry
        elif luck < 0.2:
            events.reverse()
        elif luck < 0.25:
            events = [forecasts[0], *events, outcome]
        elif luck < 0.4:
            # Applied again, these two would both count again as revisions.
            events += [outcome | {"value": y + 0.1}, outcome | {"value": y + 0.2}]
        elif luck < 0.45:
            events += [outcome | {"value": "none"}, forecasts[0] | {"value": x + 1}]
        elif luck < 0.5:
            events = [{"type": "pair", **about, "horizon": 1, "forecast": x, "outcome": y}]
        elif luck < 0.53:
            events.append({"type": "retract", "stream": stream, "id": id - rng.randint(0, 450)})
        yield events + late.pop(id, [])


def requests(seed: int, producer: int) -> Iterator[list[Message]]:
    """An endless workload. A list of one is sent as a single event."""
    rng = random.Random(f"{seed}/{producer}")
    steps = [_steps(rng, stream) for stream in streams_of(producer)]
    # Every window exists from the first request on, so that each has statistics at the end.
    yield [event for stream in steps for _ in range(10) for event in next(stream)]
    while True:
        if rng.random() < 0.5:
            yield from ([event] for event in next(rng.choice(steps)))
        else:
            yield [event for _ in range(rng.randint(2, 30)) for event in next(rng.choice(steps))]


def _produce(ingest: str, record: Record, producer: int, done: threading.Event) -> Counter[str]:
    errors: Counter[str] = Counter()
    with Client(ingest, timeout=_PATIENCE) as client:
        for events in requests(record.seed, producer):
            replies = client.send(events) if len(events) > 1 else [client.send(events[0])]
            record.replies[producer].append(list(map(digest, replies)))
            errors.update(reply["code"] for reply in replies if reply["type"] == "error")
            if done.is_set():
                break
    return errors


def _listen(subscription: Subscription, record: Record, done: threading.Event) -> None:
    while True:
        last_try = done.is_set()
        try:
            # Long enough for the subscription to ask the service what it has missed.
            message = subscription.receive(2.5)
        except ServiceTimeoutError:
            if last_try:
                return
            continue
        if message["type"] == "gap":
            record.heard[message["of"], message["stream"]].append(range(message["missed"]))
        else:
            record.heard[message["type"], message["stream"]].append(digest(message))


def _kill_while_serving(service: Serving) -> str:
    """Where the kill fell, by the last word of the debug log on snapshots."""
    service.kill()
    said = service.log.read_text().rpartition('event="ready"')[2].rpartition("snapshots ")[2]
    service.log.write_text("")
    if said.startswith("begin"):
        return "inside a snapshot"
    return "within a round of snapshots" if re.match('end" left=[1-9]', said) else "serving"


def _disturb(service: Serving, record: Record, kills: int) -> None:
    rng = random.Random(record.seed)
    while record.kills.total() < kills:
        time.sleep(rng.uniform(0.1, 0.6))
        record.kills[_kill_while_serving(service)] += 1
        if record.kills.total() < kills and rng.random() < 0.3:
            service.launch()
            # Recovery comes late in a start, after the imports.
            ready = service.is_ready_within(rng.uniform(0.4, 1) * min(record.restarts[-5:]))
            service.kill()
            record.kills["serving" if ready else "starting"] += 1
        record.restarts.append(service.start())
    time.sleep(0.5)


def run(
    folder: Path,
    kills: int,
    seed: int,
    more_flags: Sequence[str] = (),
    disturb: Callable[[Serving, Record, int], None] = _disturb,
) -> Record:
    record = Record(seed, [[] for _ in range(PRODUCERS)])
    killed, produced = threading.Event(), threading.Event()
    with Serving(folder, *flags_for(folder), *more_flags) as service:
        record.restarts.append(service.start())
        with (
            Client(service.ingest, timeout=_PATIENCE) as client,
            client.subscribe(types=FOLLOWED) as subscription,
            ThreadPoolExecutor(PRODUCERS + 1) as pool,
        ):
            listener = pool.submit(_listen, subscription, record, produced)
            producers = [
                pool.submit(_produce, service.ingest, record, producer, killed)
                for producer in range(PRODUCERS)
            ]
            try:
                disturb(service, record, kills)
                killed.set()
                for producer in producers:
                    record.errors += producer.result()
            finally:
                killed.set()
                produced.set()
            listener.result()
            for stream in itertools.chain(*map(streams_of, range(PRODUCERS))):
                history = {"type": "history", "stream": stream, "of": "alert", "after": 0}
                record.alerts[stream] = client.send(history)["messages"]
                for horizon in HORIZONS:
                    record.stats[stream, horizon] = client.stats(stream, horizon=horizon)
    del record.restarts[0]  # the first start had nothing to recover
    return record


def _delivery(topic: Topic, heard: list[int | range], published: list[int]) -> Iterator[str]:
    count = 0
    for item in heard:
        count += len(item) if isinstance(item, range) else 1
        if isinstance(item, int) and published[count - 1 : count] != [item]:
            yield f"subscriber: message {count} of {topic} differs"
            return
    if count != len(published):
        yield f"subscriber: {count} of the {len(published)} messages of {topic} are accounted for"


def mismatches(record: Record) -> Iterator[str]:
    """Every way in which the record differs from an engine that was never interrupted."""
    engine = new_engine()
    published: dict[Topic, list[int]] = defaultdict(list)
    alerts: dict[str, list[Message]] = defaultdict(list)
    for producer, answers in enumerate(record.replies):
        for replies, events in zip(answers, requests(record.seed, producer), strict=False):
            for reply, event in zip(replies, events, strict=True):
                messages = engine.handle(event)
                if digest(messages[0]) != reply:
                    yield f"reply: to {event}, in a request of {len(events)}"
                for message in messages:
                    sent = published[message["type"], message["stream"]]
                    # A repeated forecast is answered again, but not published again.
                    if message["type"] in FOLLOWED and message["seq"] > len(sent):
                        sent.append(digest(message))
                        if message["type"] == "alert":
                            alerts[message["stream"]].append(message)
    for (stream, horizon), found in record.stats.items():
        [stats] = engine.handle({"type": "stats", "stream": stream, "horizon": horizon})
        expected = wire.decode(wire.encode(stats))
        if wrong := [name for name in expected | found if expected.get(name) != found.get(name)]:
            yield f"stats: {wrong} of {stream}, horizon {horizon}"
    for stream, log in record.alerts.items():
        if log != wire.decode(wire.encode(alerts[stream][-LOG_LENGTH:])):
            yield f"alerts: the history of {stream}"
    for topic in sorted({*published, *record.heard}):
        yield from _delivery(topic, record.heard.get(topic, []), published[topic])


def summary(record: Record, problems: list[str]) -> str:
    events = sum(len(replies) for answers in record.replies for replies in answers)
    heard = [item for items in record.heard.values() for item in items]
    gaps = [len(item) for item in heard if isinstance(item, range)]
    alerts = sum(log[-1]["seq"] for log in record.alerts.values() if log)
    restarts = record.restarts or [0.0]
    lines = [
        f"kills       {record.kills.total():,} {dict(record.kills)}",
        f"events      {events:,}, with {alerts:,} alert messages; refused {dict(record.errors)}",
        f"subscriber  {len(heard) - len(gaps):,} messages; {len(gaps):,} gaps of {sum(gaps):,}",
        f"restart     median {statistics.median(restarts):.2f} s, longest {max(restarts):.2f} s",
        f"mismatches  {len(problems):,} {dict(Counter(p.split(':')[0] for p in problems)) or ''}",
    ]
    return "\n".join(lines + problems[:10])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--megabytes", type=int, help="a memory limit; 0 keeps no stream in memory")
    arguments = parser.parse_args()
    flags = [] if arguments.megabytes is None else ["--stream-megabytes", str(arguments.megabytes)]
    with tempfile.TemporaryDirectory() as folder:
        record = run(Path(folder), arguments.kills, arguments.seed, flags)
    problems = list(mismatches(record))
    print(summary(record, problems))
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
