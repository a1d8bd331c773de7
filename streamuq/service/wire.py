"""Frames and topics."""

from datetime import date
from decimal import Decimal
from typing import Any

import msgpack

from streamuq.errors import InputError

Message = dict[str, Any]

INGEST = "tcp://127.0.0.1:5555"
PUBLISH = "tcp://127.0.0.1:5556"
PUBLISHED_TYPES = ("prediction", "score", "stats", "alert")
# A subscriber names itself with this prefix. It sorts after every topic, so it is sent last.
TOKEN_PREFIX = b"~"
MAX_BATCH = 10_000
CLIENT_BATCH = 500


def _plain(value: Any) -> Any:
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
        return bytes(msgpack.packb(value, default=_plain))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the event cannot be encoded as msgpack: {error}") from None


def decode(frame: bytes) -> Any:
    return msgpack.unpackb(frame)


def decode_request(frame: bytes) -> Any:
    """One event, or a list of them. The events themselves are not checked here."""
    try:
        request = decode(frame)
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
    return request


def topic(kind: str, stream: str) -> bytes:
    return f"{kind}/{stream}\0".encode()
