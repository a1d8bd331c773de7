"""The deterministic core behind `Engine`, replay and the service."""

from collections.abc import Callable
from typing import NamedTuple

from streamuq.engine.events import Message, parse, refusal
from streamuq.engine.settings import Settings
from streamuq.engine.stream import Stream
from streamuq.errors import InputError

# A `stats` reply is returned as a call, so that a shell can do the costly part on another thread.
Reply = Message | Callable[[], Message]


class Answer(NamedTuple):
    reply: Reply
    news: list[Message]  # what to publish, which may include the reply


def completed(reply: Reply) -> Message:
    return reply() if callable(reply) else reply


class Core:
    """Routes events to streams. It does no I/O and reads no clock."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.streams: dict[str, Stream] = {}

    def process(self, raw: object, now: float) -> Answer:
        news: list[Message] = []
        try:
            event = parse(raw)
            stream = self.streams.get(event.stream)
            if event.type == "stats":
                if stream is None:
                    raise InputError("no event has named this stream yet", "unknown_stream")
                return Answer(stream.stats(event.horizon, fresh=True), news)
            stream = stream or Stream(event.stream, self.settings)
            reply = stream.handle(event, now, news)
            self.streams[event.stream] = stream
        except InputError as error:
            reply = refusal(error, raw)
            if refused := self.streams.get(reply.get("stream", "")):
                refused.counts["refused"] += 1
        return Answer(reply, news)
