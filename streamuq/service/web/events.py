"""Events and their replies as JSON."""

import io
import json
from collections.abc import Iterator

import msgpack
from flask import Response

from streamuq.engine.events import refusal
from streamuq.errors import InputError
from streamuq.service.protocol import wire
from streamuq.service.protocol.json_text import parsed
from streamuq.service.protocol.wire import Message
from streamuq.service.web.in_process import InProcessClient, status_of

_JSON = "application/json"


def answer(body: bytes, service: InProcessClient) -> Response:
    """The response to a body of events: one reply with its status, or an array of replies."""
    try:
        events = parsed(body)
        if (kind := wire.type_of(events)) in wire.UNBATCHED:
            raise InputError(f"a {kind} request is no event; use the socket", "unknown_type")
        frame = service.write(events)
    except InputError as error:
        frame = wire.encode(refusal(error))
    if reply := _single(frame):
        return Response(json.dumps(reply) + "\n", status_of(reply), mimetype=_JSON)
    return Response(_array(frame), mimetype=_JSON)


def _single(frame: bytes) -> Message | None:
    """The reply that a frame holds, or None if it holds an array of them."""
    try:
        msgpack.Unpacker(io.BytesIO(frame)).read_map_header()
    except ValueError:
        return None
    reply: Message = wire.decode(frame)
    return reply


def _array(frame: bytes) -> Iterator[str]:
    """Encoded replies as a JSON array, in pieces: as Python objects they can take gigabytes."""
    replies = msgpack.Unpacker(io.BytesIO(frame))
    yield "["
    for index in range(replies.read_array_header()):
        reply = json.dumps(replies.unpack())
        yield f",\n{reply}" if index else reply
    yield "]\n"
