"""From a message to events that are safe to put into a request, and to its refusals."""

import json
from typing import Any, NamedTuple

from streamuq.bridge.broker import Delivery
from streamuq.bridge.mapping import FieldMapping
from streamuq.errors import InputError
from streamuq.service.protocol import json_text, wire

# Of a message, and of all that is kept of its events. A batch must fit into one bookmark request.
LARGEST_MESSAGE, _LARGEST_ENTRIES = 4 * 2**20, 16 * 2**20
_MOST_FIELDS = 1000
# A dead letter that quotes this much fits Kafka's usual 1 MB, even if JSON escapes every byte.
_QUOTED_BYTES = 100_000


class Origin(NamedTuple):
    """Where an event came from, and its text, for the log and a dead letter."""

    place: dict[str, Any]
    text: bytes


class Entry(NamedTuple):
    """An event that is fit to send, and where it came from."""

    event: dict[str, Any]
    origin: Origin


class Refusal(NamedTuple):
    """Why a message or an event was refused, and where it came from."""

    code: str
    message: str
    origin: Origin


class Contents(NamedTuple):
    """What one message held: its events, its refusals, and about how many bytes they take."""

    entries: list[Entry]
    refusals: list[Refusal]
    size: int


def contents_of(delivery: Delivery, mapping: FieldMapping) -> Contents:
    """Read a message. A bad element of an array spoils only itself."""
    try:
        return _contents(delivery, mapping)
    except InputError as error:
        origin = _origin(delivery, delivery.payload)
        return Contents([], [Refusal(error.code, str(error), origin)], len(origin.text))


def _contents(delivery: Delivery, mapping: FieldMapping) -> Contents:
    _check_limit(len(delivery.payload), LARGEST_MESSAGE, "bytes")
    whole = json_text.parsed(delivery.payload)
    elements = mapping.elements(whole, delivery)
    _check_limit(len(elements), wire.MAX_BATCH, "events")
    entries, refusals, size = [], [], 0
    for index, element in enumerate(elements):
        if element is whole:
            origin = _origin(delivery, delivery.payload)
        else:
            origin = _origin(delivery, _as_json(element), index=index)
        try:
            entry = Entry(mapping.event(element, whole, delivery), origin)
            # What the service would refuse a whole request for must not get into one.
            _check_limit(len(entry.event), _MOST_FIELDS, "fields")
            wire.decode_request(body := wire.encode(entry))
        except InputError as error:
            refusals.append(Refusal(error.code, str(error), origin))
        else:
            entries.append(entry)
            size += len(body)
            _check_limit(size, _LARGEST_ENTRIES, "bytes or more as events")
    return Contents(entries, refusals, size)


def _origin(delivery: Delivery, text: bytes, **more: int) -> Origin:
    place = {"topic": delivery.topic, **delivery.details, **more}
    if len(text) > _QUOTED_BYTES:
        return Origin(place | {"truncated": True}, text[:_QUOTED_BYTES])
    return Origin(place, text)


def _as_json(element: Any) -> bytes:
    try:
        return json.dumps(element).encode()
    except RecursionError:
        raise InputError("the message is nested too deeply", "limit") from None


def _check_limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"the message has {count:,} {what}; the limit is {most:,}", "limit")
