"""How HTTP threads reach the service: as any client does, but in process."""

import threading
import time
from dataclasses import dataclass

import zmq
from flask import abort

from streamuq.service.protocol import sockets, wire
from streamuq.service.protocol.wire import Message
from streamuq.service.web.summaries import WindowSummaries

_PATIENCE = 10.0
# A large batch takes its turns among others, and a shard may have to recover first.
_PATIENCE_WITH_EVENTS = 600.0
_STATUSES = {
    **dict.fromkeys(("unknown_stream", "unknown_horizon", "unknown_id"), 404),
    **dict.fromkeys(("conflict", "set_aside"), 409),
    **dict.fromkeys(("storage", "unavailable"), 503),
    "internal": 500,
}


def status_of(reply: Message) -> int:
    """The HTTP status of a reply."""
    return _STATUSES.get(reply["code"], 400) if reply["type"] == "error" else 200


@dataclass
class InProcessClient:
    """The HTTP threads' client of the service that they run in."""

    context: sockets.Context
    address: str
    write_secret: bytes
    ready: threading.Event
    summaries: WindowSummaries
    # Where other clients reach the service, with the port that was bound.
    ingest: str

    def require_ready(self) -> None:
        if not self.ready.is_set():
            abort(503, "the service is starting or stopping")

    def ask(self, question: Message) -> Message:
        """The reply to a question. An error ends the request in hand, with its status."""
        reply: Message = wire.decode(self._exchange([wire.encode(question)], _PATIENCE))
        if reply["type"] == "error":
            abort(status_of(reply), reply["message"])
        return reply

    def write(self, events: object) -> bytes:
        """Send events, and return the encoded reply once they are stored."""
        return self._exchange([self.write_secret, wire.encode(events)], _PATIENCE_WITH_EVENTS)

    def _exchange(self, frames: list[bytes], seconds: float) -> bytes:
        self.require_ready()
        with sockets.new_socket(self.context, zmq.DEALER) as socket:
            socket.connect(self.address)
            socket.send_multipart(frames)
            deadline = time.monotonic() + seconds
            while not socket.poll(200):
                if not self.ready.is_set():
                    deadline = min(deadline, time.monotonic() + _PATIENCE)
                if time.monotonic() > deadline:
                    abort(503, "the service did not answer in time; send it again")
            return socket.recv_multipart()[-1]
