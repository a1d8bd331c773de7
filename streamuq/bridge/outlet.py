"""Where results and dead letters go."""

import base64
import json
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamuq.bridge.broker import Outgoing, Sink
from streamuq.bridge.metrics import Metrics, Peer
from streamuq.bridge.reading import Refusal
from streamuq.bridge.waiting import Waiting
from streamuq.service.protocol.wire import Message

log = logging.getLogger("streamuq")
_DEAD_LETTER_START = b'{"type":"dead_letter"'
_RETRY_SECONDS = 1.0
_encoder = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


class Destination(NamedTuple):
    """A sink, with the peer that says whether its broker is away."""

    sink: Sink
    peer: Peer


class Outlet:
    """Publishes results and dead letters, and counts what was refused or given up."""

    def __init__(
        self,
        results: Destination | None,
        dead_letters: Destination | None,
        metrics: Metrics,
        waiting: Waiting,
    ) -> None:
        self._results, self._dead_letters = results, dead_letters
        self._metrics, self._waiting = metrics, waiting

    @property
    def takes_results(self) -> bool:
        return self._results is not None

    def publish(self, messages: Sequence[Message]) -> int:
        """Publish results, however long it takes, and return their size in bytes."""
        if not (self._results and messages):
            return 0
        outgoing = [Outgoing(each["type"], each["stream"], as_json(each)) for each in messages]
        self._deliver(self._results, outgoing, insist=True)
        return sum(len(each.payload) for each in outgoing)

    def refuse(self, refusals: Sequence[Refusal]) -> None:
        """Count and log refusals, and send their dead letters."""
        for code, message, origin in refusals:
            self._metrics.refused.labels(code).inc()
            details = {"code": code, "cause": message, **origin.place}
            log.warning("refused", extra={"details": details})
        # One broker can go by two names, and a letter that came back must not go round for ever.
        fresh = [each for each in refusals if not each.origin.text.startswith(_DEAD_LETTER_START)]
        if self._dead_letters and fresh:
            self._deliver(self._dead_letters, list(map(_dead_letter, fresh)), insist=False)

    def give_up(self, kind: str, stream: str, cause: str, count: int = 1) -> None:
        self._metrics.unpublished.inc(count)
        details = {"type": kind, "stream": stream, "count": count, "cause": cause}
        log.error("not published", extra={"details": details})

    def _deliver(self, to: Destination, messages: list[Outgoing], insist: bool) -> None:
        """Publish messages until each is taken or given up.

        With `insist`, a rejection that someone could mend is waited out like an outage.
        """
        while True:
            rejections = to.sink.publish(messages)
            rejected = {id(rejection.message) for rejection in rejections}
            for message in messages:
                if id(message) not in rejected:
                    self._metrics.published.labels(message.kind).inc()
            messages = []
            for message, cause, final in rejections:
                if final or not insist:
                    self.give_up(message.kind, message.stream, cause)
                else:
                    to.peer.away(cause)
                    messages.append(message)
            if not messages:
                to.peer.back()
                return
            self._waiting.sleep(_RETRY_SECONDS)


def as_json(message: Message) -> bytes:
    """Valid JSON, in which a number that is not finite is null."""
    try:
        return _encoder.encode(message).encode()
    except ValueError:
        return as_json(json.loads(json.dumps(message), parse_constant=lambda _: None))


def _dead_letter(refusal: Refusal) -> Outgoing:
    code, message, (place, text) = refusal
    letter: dict[str, Any] = {"type": "dead_letter", "code": code, "message": message, **place}
    try:
        letter["payload"] = text.decode()
    except UnicodeDecodeError:
        letter["payload_base64"] = base64.b64encode(text).decode()
    return Outgoing("dead_letter", place.get("key") or place["topic"], as_json(letter))
