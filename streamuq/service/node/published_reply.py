"""The reply that holds all that an event published, for an event that asks for it."""

from collections.abc import Iterable

from streamuq.service.node.encoding import encoded
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message


def is_asked_for(event: object) -> bool:
    asks = type(event) is dict and event.get(wire.REPLY_WITH_PUBLISHED) is True
    return asks and wire.type_of(event) in wire.EVENTS


def published_reply(
    event: Message, reply: bytes, news: Iterable[tuple[Message, bytes | None]]
) -> bytes:
    """Replace an event's usual `reply`, unless that is an error. `news` may be encoded already."""
    if reply.startswith(wire.ERROR_START, 1):
        return reply
    # The reply is the prediction in the form that the forecast asked for.
    bodies = [
        reply if message["type"] == "prediction" else body or encoded(message)
        for message, body in news
    ]
    head = {"type": "published", "stream": event["stream"], "id": event["id"]}
    return wire.with_array(head, "messages", bodies)
