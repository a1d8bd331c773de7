"""The deterministic core behind `Engine`, replay and the service."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import NamedTuple, cast

from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.calibration.pool.drift.watch import Watched
from streamuq.calibration.pool.pool import Gift, Pool
from streamuq.engine import pool_alerts, shortcut
from streamuq.engine.events import QUESTIONS, Event, Horizon, Message, new_tuple, parse, refusal
from streamuq.engine.issued import as_asked
from streamuq.engine.join import Join
from streamuq.engine.pool_alerts import Notice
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


class Pooled(NamedTuple):
    """What an event gave to a pool, and what the pool's watch then told one of its streams."""

    pool: str
    gifts: list[Gift]
    watched: Watched | None = None
    notice: Notice | None = None


class Answer(NamedTuple):
    """An event's reply, the messages to publish, and what it gave to a pool.

    Its predictions hold arrays, which `listed` turns into lists.
    """

    reply: Reply
    news: list[Message]  # what to publish, which may include the reply
    pooled: Pooled | None = None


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
        """A window's track, or None if there is none in memory."""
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

    def give_again(self, pooled: Pooled, undo: Undo) -> None:
        """Do to a pool what an event did before a restart. No stream is told of it."""
        pool = self._add_to_pool(pooled.pool, pooled.gifts, undo)
        if pooled.watched:
            pool.show(pooled.watched, undo)
        if pooled.notice and pool.watch:
            pool.watch.hand_to(pooled.notice.stream, undo)

    def tell(self, notice: Notice, undo: Undo) -> list[Message]:
        """Fire or resolve a pool's alert in its carrier. Returns what to publish."""
        if not (notice.fields and (stream := self.find(notice.stream))):
            return []
        self.note_change(stream.name, stream.tracks)
        return pool_alerts.tell(stream.alerting, notice, undo)

    def may_carry(self, stream: Stream, pool: str) -> bool:
        """Whether a pool's alert is still this stream's, which may have been copied or moved."""
        watch = self.pools.get(pool, _EMPTY_POOL).watch
        is_watched = (
            stream.settings.pool == pool and pool_alerts.KIND in stream.settings.alerts.kinds
        )
        return bool(is_watched and watch and watch.episode and watch.carrier == stream.name)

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
        """Apply one event, and answer it.

        A refusal changes only its count. If this raises, the caller must roll `undo` back.

        An event that was `admitted` before a restart is not refused for `max_streams` now, and
        gives nothing to a pool: the journal holds what it gave.
        """
        earlier, pooled = len(undo), None
        try:
            if type(raw) is dict and (news := shortcut.news_of(self.streams, raw, now, undo)):
                stream = self.streams[raw["stream"]]
                if stream.alerting.episodes.open and raw["type"] == "outcome":
                    news += self._drop_stale_alert(stream, undo)
                if self.changed is not None:
                    self._note_event(stream, raw["type"], news[0]["horizon"])
                return new_tuple(Answer, (news[0], news, None))
            event, news = parse(raw), []
            kind, name = event[:2]
            if kind in QUESTIONS:
                return Answer(self._answer(event, raw, now), news)
            stream = self.streams.get(name) or self._stream_for(event, admitted, undo)
            sharing = self.sharing(stream) if (pool := stream.settings.pool) else None
            reply = Join(stream, now, news, undo, sharing).apply(event)
            if stream.alerting.episodes.open and kind != "forecast":
                news += self._drop_stale_alert(stream, undo)
            if pool and sharing and (sharing.gifts or sharing.shortest) and not admitted:
                pooled = self._give(pool, stream, sharing, undo)
                if pooled and pooled.notice:
                    news += self.tell(pooled.notice, undo)
            if self.changed is not None:
                self._note_event(stream, kind, event.horizon)
            reply = as_asked(reply, event)
        except InputError as error:
            undo.roll_back(earlier)
            return Answer(self._refused(error, raw, undo), [])
        return Answer(reply, news, pooled)

    def _add_to_pool(self, name: str, gifts: list[Gift], undo: Undo) -> Pool:
        if name not in self.pools:
            undo.entry(self.pools, name)
            self.pools[name] = Pool()
        for gift in gifts:
            self.pools[name].add(gift, undo)
        return self.pools[name]

    def _give(self, name: str, stream: Stream, sharing: Sharing, undo: Undo) -> Pooled | None:
        """Give a pool what an event has for it, if anything."""
        options, watched, notice = stream.settings.alerts, None, None
        if sharing.shortest and pool_alerts.KIND in options.kinds:
            watched = Watched(stream.name, *sharing.shortest, *pool_alerts.limits_of(options))
        if not (sharing.gifts or watched):
            return None
        pool = self._add_to_pool(name, sharing.gifts, undo)
        if watched and (verdict := pool.show(watched, undo)) and pool.watch:
            is_carrying = partial(self._is_carrying, name)
            notice = pool_alerts.notice_of(
                name, pool.watch, verdict, stream.name, is_carrying, undo
            )
        return Pooled(name, sharing.gifts, watched, notice)

    def _is_carrying(self, pool: str, name: str) -> bool:
        stream = self.find(name)
        return stream is not None and pool_alerts.carried_pool(stream.alerting) == pool

    def _drop_stale_alert(self, stream: Stream, undo: Undo) -> list[Message]:
        """Withdraw a pool's alert that the stream may no longer carry.

        Not after a forecast, which a daily job may issue with its pools put aside.
        """
        pool = pool_alerts.carried_pool(stream.alerting)
        if pool is None or self.may_carry(stream, pool):
            return []
        return pool_alerts.withdraw(stream.alerting, stream.name, undo)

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
