"""From the frames of one request to a job for the backend, and from its replies to one frame."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from streamuq import __version__
from streamuq.errors import InputError
from streamuq.service.node.node import Request, refused
from streamuq.service.protocol import keys, wire
from streamuq.service.server.backlog import Job
from streamuq.service.server.outbox import Outbox
from streamuq.service.server.publisher import Publisher
from streamuq.service.server.replies import Frame, ReplyFrame
from streamuq.service.web.summaries import WindowSummaries


def _label(envelope: list[bytes]) -> bytes | None:
    for frame in envelope[1:]:
        if frame.startswith(wire.ONCE) and len(wire.ONCE) + 8 < len(frame) <= 64:
            return frame[len(wire.ONCE) :]
    return None


class RequestChecker:
    """Checks what concerns a request as a whole: its frame, its limits and its sender's role."""

    def __init__(self, outbox: Outbox, publisher: Publisher, summaries: WindowSummaries) -> None:
        self._outbox, self._publisher, self._summaries = outbox, publisher, summaries
        self._started = time.time()
        self.turned_away: Counter[str] = Counter()
        self.last_reload: wire.Message | None = None

    def take(self, frames: list[bytes], role: str | None) -> Job | None:
        *envelope, frame = frames
        if not self._is_reading(envelope[0]):
            return None
        send = self._outbox.reserve(envelope)
        try:
            request = wire.decode_request(frame)
            batch = isinstance(request, list)
            events = request if batch else [request]
            self._check(events, batch, role)
        except InputError as error:
            self.turned_away[error.code] += 1
            send(refused(error))
            return None
        if not events:
            send(wire.array_header(0))
            return None
        reading = partial(self._is_reading, envelope[0])
        replies = ReplyFrame(len(events), batch, reading, partial(self._reply, request, send))
        return Job(Request(events, _label(envelope)), replies, envelope[0], len(frame))

    def _is_reading(self, peer: bytes) -> bool:
        if stalled := self._outbox.is_stalled(peer):
            self.turned_away["stalled"] += 1
        return not stalled

    def _check(self, events: list[Any], batch: bool, role: str | None) -> None:
        """Refuse a request that the sender's role or a batch does not allow."""
        if role is None:
            raise InputError("this client's key was revoked", "forbidden")
        kinds = set(map(wire.type_of, events))
        if role != keys.WRITER and not kinds.issubset(wire.READS):
            raise InputError("this client's key is read-only", "forbidden")
        if batch and (alone := kinds.intersection(wire.UNBATCHED)):
            raise InputError(f"a {min(alone)} request cannot be part of a batch", "invalid_event")

    def _reply(
        self, request: Any, send: Callable[[Frame | None], None], frame: Frame | None
    ) -> None:
        kind = wire.type_of(request)
        if frame and kind in ("reset", "delete") and wire.decode(frame[:])["type"] == "ack":
            self._summaries.forget(request["stream"])
        if frame and kind in ("subscription", "status"):
            frame = self._completed(request, wire.decode(frame[:]))
        send(frame)

    def _completed(self, request: wire.Message, reply: wire.Message) -> bytes:
        """Add what only the holder of the sockets knows."""
        own = {"type": request["type"], "publish": self._publisher.address}
        if request["type"] == "subscription":
            own["live"] = self._publisher.is_live(request.get("token"))
        else:
            own |= {"version": __version__, "uptime": time.time() - self._started}
            own["turned_away"] = dict(self.turned_away)
            own["reload"] = self.last_reload
        return wire.encode(own | reply)
