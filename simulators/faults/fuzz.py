"""Send mutated requests through the decoder and a node, and check that they do no harm.

python -m simulators.faults.fuzz --iterations 100000 --seed 0
"""

import argparse
import faulthandler
import itertools
import logging
import math
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import msgpack
import numpy as np

from streamuq._stored import from_document, pack, to_document
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.service.node.node import Node, NodeOptions, Request, refused
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message
from streamuq.store.nothing import NoStore

SETTINGS = {"window": 20, "history": 30, "remember": 20, "max_waiting": 10, "max_streams": 5}
STREAMS = ("a", "b", "copy")
_NOW = 1e9
_NODE_LIFE = 300
_HANG_SECONDS = 120
_NUMBERS = [0, 1, -1, 2**31, 2**63 - 1, -(2**63), 2**64 - 1, 0.5, -0.0, 5e-324, 1e100, 1e308]
_NUMBERS += [-1e308, math.inf, -math.inf, math.nan]
_TEXTS = ["", "\0", "é", "x" * 257, "17", "nan", "2024-02-30", "0001-01-01T00:00+23:00", *STREAMS]
_ODD: list[Any] = [None, True, False, b"", b"\xff", [], {}, [[]], [None], {"": None}, {b"a": 1}]
_ODD += [msgpack.ExtType(1, b"x"), msgpack.Timestamp(1), *_NUMBERS, *_TEXTS]
_ODD += ["forecast", "outcome", "pair", *wire.READS, *wire.ADMIN]


def mutated(rng: random.Random, value: Any) -> Any:
    """A copy with one change somewhere inside."""
    luck = rng.random()
    if isinstance(value, dict | list) and value and luck < 0.92:
        changed: Any = value.copy()
        key: Any = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
        if luck < 0.1:
            del changed[key]
        else:
            changed[key] = mutated(rng, changed[key])
        return changed
    if isinstance(value, np.ndarray) and value.size and luck < 0.8:
        if luck < 0.3:
            return rng.choice([value.ravel()[:-1], value.T, np.flip(value), value[..., :0]])
        array = value.copy()
        array.flat[rng.randrange(array.size)] = rng.choice(_NUMBERS)
        return array
    if isinstance(value, bytes) and luck < 0.7:
        return scrambled(rng, value)
    if isinstance(value, int | float) and luck < 0.5:
        return rng.choice(_NUMBERS)
    if luck > 0.98:
        for _ in range(rng.choice([1, wire.MAX_NESTING - 1, wire.MAX_NESTING + 1, 200])):
            value = [value]
        return value
    return rng.choice(_ODD)


def scrambled(rng: random.Random, frame: bytes) -> bytes:
    data = bytearray(frame)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        # Headers that promise far more than follows, and nesting past the unpacker's own limit.
        header = rng.choice([b"\xdd", b"\xdf", b"\xdb", b"\xc6", b"\xc9"]) + b"\xff" * 4
        patch = rng.choice([rng.randbytes(1)] * 5 + [b"", header, b"\x91" * 2000, frame[:at]])
        data[at : at + rng.choice([0, 1, 1, 1, 1, 8, len(data)])] = patch
    return bytes(data)


def history() -> list[Message]:
    """Events that give two streams full windows, waiting forecasts and an early outcome."""
    events: list[Message] = []
    for stream, id in itertools.product(STREAMS[:2], range(45)):
        about = {"stream": stream, "id": id}
        if id != 44:
            events.append({"type": "forecast", **about, "value": math.sin(id)})
        if id < 41 or id == 44:
            events.append({"type": "outcome", **about, "value": math.sin(id) + math.cos(7 * id)})
    return events


def _event(rng: random.Random) -> Message:
    about = {"stream": rng.choice(STREAMS), "id": rng.randrange(35, 60), "time": _NOW}
    about["horizon"] = rng.choice([None, None, None, 1, "day"])
    x, y = rng.gauss(0, 1), rng.gauss(0, 1)
    values: list[Message] = [{"type": kind, "value": x} for kind in ("forecast", "outcome")] * 3
    values += [{"type": "pair", "forecast": x, "outcome": y}, {"type": "stats"}]
    return rng.choice(values) | about


def _request(rng: random.Random, export: bytes) -> Any:
    luck, stream = rng.random(), rng.choice(STREAMS)
    if luck < 0.5:
        return _event(rng)
    if luck < 0.65:
        return [_event(rng) for _ in range(rng.randrange(6))]
    return rng.choice(
        [
            {"type": "history", "stream": stream, "of": rng.choice(wire.PUBLISHED_TYPES)}
            | {"after": 1},
            {"type": "subscription", "token": "t", "types": ["score"], "streams": ["a"], "mark": 0},
            {"type": "streams", "after": "a", "limit": 2},
            {"type": "import", "stream": stream, "data": export},
            {"type": rng.choice(["status", "export", "reset", "delete"]), "stream": stream},
        ]
    )


def frames(rng: random.Random, export: bytes, documents: bool) -> Iterator[bytes]:
    """Endless requests. With `documents`, some import a changed export with a right checksum."""
    document = from_document(export, "stream", "the export")
    while True:
        if documents and rng.random() < 0.03:
            data = to_document("stream", document | {"state": mutated(rng, document["state"])})
            about = {"stream": "copy", "id": 42, "value": 0.5}
            yield wire.encode({"type": "delete", **about})
            yield wire.encode({"type": "import", "stream": "copy", "data": data})
            # A bad import that is let in shows only once the stream is used.
            for kind in ("outcome", "stats", "export", "streams", "status"):
                yield wire.encode({"type": kind, **about})
            yield wire.encode({"type": "forecast", **about, "id": 99})
            yield wire.encode({"type": "outcome", **about, "id": 99})
            continue
        request, luck = _request(rng, export), rng.random()
        if luck < 0.55:
            for _ in range(rng.randint(1, 2)):
                request = mutated(rng, request)
        frame = wire.encode(request)
        yield scrambled(rng, frame) if luck > 0.75 else frame


def answer(node: Node, frame: bytes) -> list[Message]:
    try:
        request = wire.decode_request(frame)
    except InputError as error:
        return [wire.decode(refused(error))]
    events = request if isinstance(request, list) else [request]
    alone = {*wire.ADMIN, *wire.READS} - {"stats"}
    if isinstance(request, list) and alone.intersection(map(wire.type_of, events)):
        return []  # the service turns such a batch away before it reaches the node
    [bodies] = node.handle([Request(events)], _NOW)
    if len(bodies) != len(events):
        raise AssertionError("the replies do not match the events in number")
    for _, body in node.publications.take_news():
        wire.decode(body)
    return [wire.decode(body if isinstance(body, bytes) else body()) for body in bodies]


def _states(node: Node) -> dict[str, bytes]:
    return {
        name: pack(stream.state() | {"counts": stream.counts | {"refused": 0}})
        for name, stream in node.core.streams.items()
    }


def check(node: Node, frame: bytes, replies: Counter[str]) -> str | None:
    """What went wrong with this frame, if anything."""
    try:
        before, answers = _states(node), answer(node, frame)
        replies.update(reply.get("code") or reply.get("type", "other") for reply in answers)
        codes = [reply.get("code") for reply in answers]
        if "internal" in codes:
            return str(answers[codes.index("internal")]["message"]).split(" (stream")[0]
        if all(codes) and _states(node) != before:
            return f"the state changed on an error: {codes}"
    except Exception as error:
        return f"exception: {error!r}"
    return None


def primed() -> Node:
    node = Node(Profile(SETTINGS), NoStore(), NodeOptions(history_bytes=2**16))
    node.handle([Request(history())], _NOW)
    return node


@dataclass
class Report:
    iterations: int = 0
    replies: Counter[str] = field(default_factory=Counter)
    failures: dict[str, tuple[int, bytes]] = field(default_factory=dict)  # the first of each kind


def run(iterations: int, seed: int, seconds: float = math.inf, documents: bool = True) -> Report:
    report, rng, deadline = Report(), random.Random(seed), time.monotonic() + seconds
    while report.iterations < iterations and time.monotonic() < deadline:
        # Nodes are replaced, since deletions empty them and a failure may leave them broken.
        node = primed()
        # Unlike a signal handler, this also ends a loop inside a compiled kernel.
        faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True, file=2)
        try:
            export = answer(node, wire.encode({"type": "export", "stream": "a"}))[0]["data"]
            life = min(_NODE_LIFE, iterations - report.iterations)
            for frame in itertools.islice(frames(rng, export, documents), life):
                report.iterations += 1
                if failure := check(node, frame, report.replies):
                    report.failures.setdefault(failure[:160], (report.iterations, frame))
                    break
        finally:
            faulthandler.cancel_dump_traceback_later()
    return report


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=100_000)
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop sooner, after this")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-documents", action="store_true", help="leave exports' contents alone")
    arguments = parser.parse_args()
    logging.disable()
    faulthandler.enable()
    documents = not arguments.no_documents
    report = run(arguments.iterations, arguments.seed, arguments.seconds, documents)
    print(f"{report.iterations:,} iterations, {len(report.failures)} kinds of failure")
    print("replies:", dict(report.replies.most_common()))
    for failure, (iteration, frame) in report.failures.items():
        print(f"at {iteration}: {failure}\n    {frame[:100]!r}")
    return int(bool(report.failures))


if __name__ == "__main__":
    sys.exit(main())
