"""The deterministic core behind `Engine`, replay and the service."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple, cast

from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.calibration.pool.pool import Gift, Pool
from streamuq.engine import shortcut
from streamuq.engine.events import QUESTIONS, Event, Horizon, Message, new_tuple, parse, refusal
from streamuq.engine.issued import as_asked
from streamuq.engine.questions import preview, waiting_prediction
from streamuq.engine.scenarios import scenarios
from streamuq.engine.settings import Profile
from streamuq.engine.sharing import ModelSharing, Sharing
from streamuq.engine.stats import with_pool
from streamuq.engine.stream import Stream
from streamuq.engine.track import Track
from streamuq.errors import InputError
from streamuq.methods.neural.context import Context

# A costly reply is returned as a call, so that a shell can complete it on another thread.
Reply = Message | Callable[[], Message]
_EMPTY_POOL = Pool()
_AT_ALL_HORIZONS = frozenset(("outcome", "retract"))


class Answer(NamedTuple):
    """Its predictions hold arrays, which `listed` turns into lists."""

    reply: Reply
    news: list[Message]  # what to publish, which may include the reply
    # The name of a pool and the cases that the event gave to it, if it gave any.
    pooled: tuple[str, list[Gift]] | None = None


def completed(reply: Reply) -> Message:
    return reply() if callable(reply) else reply


class Core:
    """Routes events to streams. It does no I/O and reads no clock."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.streams: dict[str, Stream] = {}
        # A shell may keep further streams elsewhere. `load` moves one of those into `streams`.
        self.idle: Collection[str] = ()
        self.load: Callable[[str], object] = lambda name: None
        self.pools: dict[str, Pool] = {}
        # Streams whose stored state could not be recovered, each with the cause.
        self.set_aside: dict[str, str] = {}
        # The windows whose statistics have moved, in order, if a shell publishes and clears them.
        self.changed: dict[tuple[str, Horizon], None] | None = None

    def new_stream(self, name: str, state: State | None = None) -> Stream:
        """A stream that is not yet part of the core."""
        stream = Stream(name, self.profile.of(name))
        if state is not None:
            stream.restore(state)
        return stream

    def install(self, name: str, state: State) -> None:
        self.streams[name] = self.new_stream(name, state)

    def install_pool(self, name: str, state: State) -> None:
        pool = Pool()
        pool.restore(state)
        self.pools[name] = pool

    @property
    def stream_count(self) -> int:
        return len(self.streams) + len(self.idle)

    def has(self, name: str) -> bool:
        return name in self.streams or name in self.idle

    def names(self) -> Iterator[str]:
        return chain(self.streams, self.idle)

    def find(self, name: str) -> Stream | None:
        if name in self.idle:
            self.load(name)
        return self.streams.get(name)

    def check_room(self) -> None:
        if self.stream_count >= (most := self.profile.defaults.max_streams):
            raise InputError(f"there are already {most:,} streams; raise max_streams", "limit")

    def stream(self, name: str) -> Stream:
        if stream := self.find(name):
            return stream
        if name in self.set_aside:
            cause = self.set_aside[name]
            raise InputError(
                f"this stream is set aside ({cause}); resume, reset or delete it", "set_aside"
            )
        raise InputError("no event has named this stream yet", "unknown_stream")

    def track(self, stream: str, horizon: Horizon) -> Track | None:
        """Only of a stream that is in memory."""
        return self.streams[stream].tracks.get(horizon) if stream in self.streams else None

    def stats(self, stream: Stream, horizon: Horizon, fresh: bool) -> Callable[[], Message]:
        """A stream's own, and what it borrows."""
        own, name = stream.stats(horizon, fresh), stream.settings.pool
        if name is None:
            return own
        pool = self.pools.get(name, _EMPTY_POOL)
        if stream.memory:
            details = Context(stream.memory, pool.model, stream.settings.limits).details(name)
            return lambda: own() | {"method_state": details}
        weigh = pool.details(name)
        return lambda: with_pool(own(), weigh)

    def add_to_pool(self, name: str, cases: list[Gift], undo: Undo) -> None:
        if name not in self.pools:
            undo.entry(self.pools, name)
            self.pools[name] = Pool()
        for case in cases:
            self.pools[name].add(case, undo)

    def published_stats(self, name: str, horizon: Horizon, undo: Undo) -> Message:
        """A numbered `stats` message, with the costly figures as last refreshed."""
        stream = self.stream(name)
        return self.stats(stream, horizon, fresh=False)() | {"seq": stream.next_seq("stats", undo)}

    def note_change(self, name: str, horizons: Iterable[Horizon]) -> None:
        if self.changed is not None:
            for horizon in horizons:
                self.changed[name, horizon] = None

    def overdue(self, now: float) -> list[str]:
        """The streams in memory that the mere passing of time would change."""
        return [name for name, stream in self.streams.items() if stream.is_overdue(now)]

    def tick(self, name: str, now: float, undo: Undo) -> list[Message]:
        news: list[Message] = []
        stream = self.stream(name)
        stream.tick(now, news, undo)
        self.note_change(name, stream.tracks)
        return news

    def process(self, raw: object, now: float, undo: Undo, admitted: bool = False) -> Answer:
        """A refusal changes only its count. If this raises, the caller must roll `undo` back.

        An event that was `admitted` before a restart is not refused for `max_streams` now, and
        gives nothing to a pool: the journal holds what it gave.
        """
        earlier, pooled = len(undo), None
        try:
            if type(raw) is dict and (news := shortcut.news_of(self.streams, raw, now, undo)):
                if self.changed is not None:
                    self._note_event(self.streams[raw["stream"]], raw["type"], news[0]["horizon"])
                return new_tuple(Answer, (news[0], news, None))
            event, news = parse(raw), []
            kind, name = event[:2]
            if kind in QUESTIONS:
                return Answer(self._answer(event, raw, now), news)
            stream = self.streams.get(name) or self._stream_for(event, admitted, undo)
            if pool := stream.settings.pool:
                sharing = self.sharing(stream)
                reply = stream.handle(event, now, news, undo, sharing)
                if sharing and sharing.cases and not admitted:
                    self.add_to_pool(pool, sharing.cases, undo)
                    pooled = pool, sharing.cases
            else:
                reply = stream.handle(event, now, news, undo)
            if self.changed is not None:
                self._note_event(stream, kind, event.horizon)
            reply = as_asked(reply, event)
        except InputError as error:
            undo.roll_back(earlier)
            return Answer(self._refused(error, raw, undo), [])
        return Answer(reply, news, pooled)

    def _note_event(self, stream: Stream, kind: str, horizon: Horizon) -> None:
        self.note_change(stream.name, stream.tracks if kind in _AT_ALL_HORIZONS else (horizon,))

    def _stream_for(self, event: Event, admitted: bool, undo: Undo) -> Stream:
        """The stream of an event, which is loaded or made since it is not in memory."""
        name = event.stream
        if not (self.find(name) or event.type == "retract" or name in self.set_aside):
            if not admitted:
                self.check_room()
            undo.entry(self.streams, name)
            self.streams[name] = self.new_stream(name)
        return self.stream(name)

    def _refused(self, error: InputError, raw: object, undo: Undo) -> Message:
        reply, kind = refusal(error, raw), raw.get("type") if isinstance(raw, Mapping) else None
        is_question = isinstance(kind, str) and kind in QUESTIONS
        if not is_question and (stream := self.find(reply.get("stream", ""))):
            stream.tally("refused", 1, undo)
        return reply

    def _answer(self, question: Event, raw: object, now: float) -> Reply:
        name = question.stream
        if question.type == "scenarios":
            return scenarios(self, cast(Message, raw))
        if question.type == "stats":
            return self.stats(self.stream(name), question.horizon, fresh=True)
        if question.type == "prediction":
            reply = waiting_prediction(self.stream(name), question.id, question.horizon)
        else:
            known = self.has(name) or name in self.set_aside
            stream = self.stream(name) if known else self.new_stream(name)
            reply = preview(stream, question, now, self.sharing(stream))
        return as_asked(reply, question)

    def sharing(self, stream: Stream) -> Sharing | None:
        if (pool := stream.settings.pool) is None:
            return None
        shared = self.pools.get(pool, _EMPTY_POOL), stream.name, stream.tracks
        if stream.memory:
            return ModelSharing(*shared, stream.memory, stream.settings.limits)
        return Sharing(*shared)
