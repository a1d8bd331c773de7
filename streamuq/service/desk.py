"""From the frames of one request to a job for the backend, and from its replies to one frame."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from streamuq import __version__
from streamuq.errors import InputError
from streamuq.service import wire
from streamuq.service.backend import Job
from streamuq.service.latest import Latest
from streamuq.service.node import Body, Request, refused
from streamuq.service.outbox import Outbox
from streamuq.service.publisher import Publisher

log = logging.getLogger("streamuq")
_UNBATCHED = (*wire.ADMIN, "export", "subscription", "status", "streams", "history", "view")


def _label(envelope: list[bytes]) -> bytes | None:
    for frame in envelope[1:]:
        if frame.startswith(wire.ONCE) and len(wire.ONCE) + 8 < len(frame) <= 64:
            return frame[len(wire.ONCE) :]
    return None


def finished(body: Body) -> bytes:
    try:
        return body if isinstance(body, bytes) else body()
    except Exception as error:
        log.exception("a reply could not be completed")
        return refused(InputError(f"internal error: {error!r}", "internal"))


class Desk:
    """Checks what concerns a request as a whole: its frame, its limits and its sender's role."""

    def __init__(self, outbox: Outbox, publisher: Publisher, latest: Latest) -> None:
        self._outbox, self._publisher, self._latest = outbox, publisher, latest
        self._started = time.time()
        self.turned_away: Counter[str] = Counter()

    def take(self, frames: list[bytes], may_write: bool) -> Job | None:
        *envelope, frame = frames
        if self._outbox.is_stalled(envelope[0]):
            self.turned_away["stalled"] += 1
            return None
        try:
            request = wire.decode_request(frame)
            batch = isinstance(request, list)
            events = request if batch else [request]
            self._check(events, batch, may_write)
        except InputError as error:
            self.turned_away[error.code] += 1
            # It goes through the backend, so that the peer's replies stay in order.
            problem = refused(error)
            return Job(Request([]), lambda _: self._outbox.put(envelope, problem), envelope[0])
        return Job(
            Request(events, _label(envelope)), self._replying(envelope, request, batch), envelope[0]
        )

    def _check(self, events: list[Any], batch: bool, may_write: bool) -> None:
        kinds = set(map(wire.type_of, events))
        if not may_write and not kinds.issubset(wire.READS):
            raise InputError("this client's key is read-only", "forbidden")
        if batch and (alone := kinds.intersection(_UNBATCHED)):
            raise InputError(f"a {min(alone)} request cannot be part of a batch", "invalid_event")

    def _replying(
        self, envelope: list[bytes], request: Any, batch: bool
    ) -> Callable[[list[Body]], None]:
        def done(replies: list[Body]) -> None:
            def frame() -> bytes:
                bodies = [finished(reply) for reply in replies]
                return wire.join(bodies) if batch else bodies[0]

            kind = wire.type_of(request)
            if kind in ("reset", "delete") and wire.decode(frame())["type"] == "ack":
                self._latest.forget(request["stream"])
            if kind in ("subscription", "status"):
                self._outbox.put(envelope, self._completed(request, wire.decode(frame())))
            else:
                self._outbox.put(envelope, frame if any(map(callable, replies)) else frame())

        return done

    def _completed(self, request: wire.Message, reply: wire.Message) -> bytes:
        """Add what only the holder of the sockets knows."""
        own = {"type": request["type"], "publish": self._publisher.address}
        if request["type"] == "subscription":
            own["live"] = self._publisher.is_live(request.get("token"))
        else:
            own |= {"version": __version__, "uptime": time.time() - self._started}
            own["turned_away"] = dict(self.turned_away)
        return wire.encode(own | reply)
