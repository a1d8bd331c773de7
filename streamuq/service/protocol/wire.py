"""Frames and topics."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import msgpack

from streamuq.errors import InputError

Message = dict[str, Any]

INGEST = "tcp://127.0.0.1:5555"
PUBLISH = "tcp://127.0.0.1:5556"
HTTP = "127.0.0.1:5557"
BRIDGE_METRICS = "127.0.0.1:5558"
STATE = "streamuq-state"
PUBLISHED_TYPES = ("prediction", "score", "stats", "alert")
# `quantiles` is published only while someone subscribes to it by name.
TOPIC_TYPES = (*PUBLISHED_TYPES, "quantiles")
# From a node to its server alone: the headline figures of streams that it has not loaded.
SUMMARIES = b"summaries/"
# A subscriber names itself with this prefix. It sorts after every topic, so it is sent last.
TOKEN_PREFIX = b"~"
MAX_BATCH = 10_000
CLIENT_BATCH = 500
MAX_FRAME = 32 * 2**20
MAX_NESTING = 16
# A frame in front of a request that holds this, a client's name and a rising 8-byte number,
# makes the request take effect once however often it is sent.
ONCE = b"once:"
# The receipts of clients whose names start with this are the last to be dropped.
LASTING = b"lasting/"
# An event with this field true is answered with all that it published.
REPLY_WITH_PUBLISHED = "reply_with_published"
EVENTS = ("forecast", "outcome", "pair", "retract")
# The questions that can stand among events in a batch.
BATCHED_READS = ("stats", "preview", "prediction")
# The requests that a read-only key may send.
READS = (
    *BATCHED_READS,
    *("history", "subscription", "streams", "status", "export", "view", "remembered", "scenarios"),
)
ADMIN_DONE = {"import": "imported", "reset": "reset", "delete": "deleted", "resume": "resumed"}
MUTING = ("mute", "unmute")
ADMIN = (*ADMIN_DONE, *MUTING, "test_hooks", "bookmark")
UNBATCHED = frozenset({*READS, *ADMIN} - set(BATCHED_READS))
# How an encoded `error` goes on after its first byte.
ERROR_START = b"\xa4type\xa5error"
STORAGE_ERROR_START = ERROR_START + b"\xa4code\xa7storage"


_CONTAINERS = (dict, list)


def _plain(value: Any) -> Any:
    """A value that msgpack does not know, as one that it does."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    if getattr(getattr(value, "dtype", None), "kind", None) == "M":
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent")


def encode(value: object) -> bytes:
    try:
        body: bytes = msgpack.packb(value, default=_plain)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the event cannot be encoded as msgpack: {error}") from None
    return body


def with_text_levels(event: Any) -> Any:
    """The event with its quantiles' levels as text, since a request's keys must be."""
    if isinstance(event, Mapping) and isinstance(quantiles := event.get("quantiles"), Mapping):
        return {**event, "quantiles": {str(level): value for level, value in quantiles.items()}}
    return event


def decode(frame: bytes) -> Any:
    return msgpack.unpackb(frame)


def decode_request(frame: bytes) -> Any:
    """Decode a frame into one event, or a list of them. The events themselves are not checked."""
    check_size(frame)
    try:
        request = msgpack.unpackb(frame, max_array_len=1_000_000, max_map_len=10_000)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        hint = "; it looks like JSON" if frame.lstrip()[:1] in (b"{", b"[") else ""
        cause = str(error) or type(error).__name__
        raise InputError(
            f"the frame is not one msgpack value with text keys ({cause}){hint}", "malformed_frame"
        ) from None
    if isinstance(request, list) and len(request) > MAX_BATCH:
        raise InputError(
            f"a batch has {len(request):,} events; the limit is {MAX_BATCH:,}", "limit"
        )
    if _too_deep(request, MAX_NESTING):
        raise InputError(f"the request is nested more than {MAX_NESTING} deep", "limit")
    return request


def check_size(frame: bytes) -> None:
    if len(frame) > MAX_FRAME:
        raise InputError(
            f"the request has {len(frame):,} bytes; the limit is {MAX_FRAME:,}", "limit"
        )


def _too_deep(value: Any, depth: int) -> bool:
    level = [value]
    for _ in range(depth):
        level = [
            inner
            for outer in level
            if type(outer) in _CONTAINERS
            for inner in (outer.values() if type(outer) is dict else outer)
            if type(inner) in _CONTAINERS
        ]
        if not level:
            return False
    return True


def type_of(event: object) -> str:
    kind = event.get("type") if type(event) is dict else None
    return kind if type(kind) is str else ""


def stream_of(event: object) -> str:
    stream = event.get("stream") if type(event) is dict else None
    return stream if type(stream) is str else ""


def array_header(count: int) -> bytes:
    """What makes an array of the encoded messages that follow it."""
    return bytes(msgpack.Packer().pack_array_header(count))


def topic(kind: str, stream: str) -> bytes:
    return f"{kind}/{stream}\0".encode()


def with_array(message: Message, name: str, bodies: list[bytes]) -> bytes:
    """A message with one more field, an array of messages that are already encoded."""
    # The last field is encoded as nil, one byte, which the array then replaces.
    return b"".join((encode(message | {name: None})[:-1], array_header(len(bodies)), *bodies))
