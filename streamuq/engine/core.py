"""The deterministic core behind `Engine`, replay and the service."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.engine.events import Horizon, Message, parse, refusal
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.engine.track import Track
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

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.streams: dict[str, Stream] = {}
        # Streams whose stored state could not be recovered, each with the cause.
        self.set_aside: dict[str, str] = {}
        # The windows whose statistics have moved, in order, for a shell to publish and clear.
        self.changed: dict[tuple[str, Horizon], None] = {}

    def new_stream(self, name: str, state: State | None = None) -> Stream:
        """A stream that is not yet part of the core."""
        stream = Stream(name, self.profile.of(name))
        if state is not None:
            stream.restore(state)
        return stream

    def install(self, name: str, state: State) -> None:
        self.streams[name] = self.new_stream(name, state)

    def check_room(self) -> None:
        if len(self.streams) >= (most := self.profile.defaults.max_streams):
            raise InputError(f"there are already {most:,} streams; raise max_streams", "limit")

    def stream(self, name: str) -> Stream:
        if name in self.set_aside:
            cause = self.set_aside[name]
            raise InputError(
                f"this stream is set aside ({cause}); resume, reset or delete it", "set_aside"
            )
        if name not in self.streams:
            raise InputError("no event has named this stream yet", "unknown_stream")
        return self.streams[name]

    def track(self, stream: str, horizon: Horizon) -> Track | None:
        return self.streams[stream].tracks.get(horizon) if stream in self.streams else None

    def published_stats(self, name: str, horizon: Horizon, undo: Undo) -> Message:
        """A numbered `stats` message, with the costly figures as last refreshed."""
        stream = self.streams[name]
        undo.contents(stream.seq)
        return stream.stats(horizon, fresh=False)() | {"seq": stream.next_seq("stats")}

    def overdue(self, now: float) -> list[str]:
        """The streams that the mere passing of time would change."""
        return [name for name, stream in self.streams.items() if stream.is_overdue(now)]

    def tick(self, name: str, now: float, undo: Undo) -> list[Message]:
        news: list[Message] = []
        stream = self.streams[name]
        stream.tick(now, news, undo)
        self.changed |= {(name, horizon): None for horizon in stream.tracks}
        return news

    def process(self, raw: object, now: float, undo: Undo, admitted: bool = False) -> Answer:
        """A refusal changes only its count. If this raises, the caller must roll `undo` back.

        An event that was `admitted` before a restart is not refused for `max_streams` now.
        """
        news: list[Message] = []
        earlier = len(undo)
        try:
            event = parse(raw)
            stream = self.streams.get(event.stream)
            if stream is None:
                if event.type not in ("stats", "retract") and event.stream not in self.set_aside:
                    self._add_stream(event.stream, admitted, undo)
                stream = self.stream(event.stream)
            if event.type == "stats":
                return Answer(stream.stats(event.horizon, fresh=True), news)
            reply = stream.handle(event, now, news, undo)
            everywhere = event.type in ("outcome", "retract")
            for horizon in stream.tracks if everywhere else [event.horizon]:
                self.changed[event.stream, horizon] = None
        except InputError as error:
            undo.roll_back(earlier)
            reply, news = refusal(error, raw), []
            # A refused question is no event, and must leave even the counts as they are.
            asked = isinstance(raw, Mapping) and raw.get("type") == "stats"
            if not asked and (refused := self.streams.get(reply.get("stream", ""))):
                undo.contents(refused.counts)
                refused.counts["refused"] += 1
        return Answer(reply, news)

    def _add_stream(self, name: str, admitted: bool, undo: Undo) -> None:
        if not admitted:
            self.check_room()
        undo.entry(self.streams, name)
        self.streams[name] = self.new_stream(name)
