"""A core with its journal: requests in, encoded replies and publications out. It has no sockets."""

import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from streamuq._undo import Undo
from streamuq.engine.core import Core
from streamuq.engine.events import parse, refusal
from streamuq.engine.issued import as_asked
from streamuq.engine.settings import Profile
from streamuq.errors import InputError, StoreError, StoreLostError
from streamuq.service.node.bookmarks import bookmark
from streamuq.service.node.conversion import Effects
from streamuq.service.node.direct_changes import DirectChanges
from streamuq.service.node.encoding import Body, encoded
from streamuq.service.node.idle_upkeep import IdleUpkeep
from streamuq.service.node.memory_limit import MemoryLimit
from streamuq.service.node.publications import Publications
from streamuq.service.node.published_reply import is_asked_for, published_reply
from streamuq.service.node.reads import Reads
from streamuq.service.node.receipts import Receipt, Receipts
from streamuq.service.node.recovery import Recovery
from streamuq.service.node.set_aside import SetAside
from streamuq.service.node.stats_schedule import StatsSchedule
from streamuq.service.node.view import show_in_view
from streamuq.service.node.webhooks import Webhook
from streamuq.service.node.webhooks.notifier import Notifier, tick_seconds
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message
from streamuq.store.base import Store
from streamuq.store.journal import EVENTS_PER_ROUND, Journal
from streamuq.store.records import APPLIED, STATS, TICK, Record

log = logging.getLogger("streamuq")
# After a start, producers get this long to reconnect before silence is held against them.
_GRACE = 60.0
# Each costly reply holds a copy of its window's figures until it is made.
_COSTLY_PER_TURN = 8


class Request(NamedTuple):
    """A request, or the slice of it that begins at `start`."""

    events: list[Any]
    label: bytes | None = None  # the client's name and the request's number
    start: int = 0
    total: int | None = None  # the events of the whole request
    # False once one of its events could not be stored, so that no later one overtakes it.
    writable: bool = True


@dataclass(frozen=True)
class NodeOptions:
    """The service's settings that concern a node."""

    stats_interval: float = 5.0
    history_bytes: int = 64 * 2**20
    webhooks: Sequence[Webhook] = ()
    events_per_round: int = EVENTS_PER_ROUND
    read_only: bool = False
    # Whether another shard sends the grouped messages.
    forwards: bool = False
    # For the streams in memory. The others are in the store alone.
    memory_bytes: int | None = None


@dataclass
class _Turn:
    """What has been applied, and is neither committed nor known outside."""

    deadline: float = math.inf
    costly: int = 0
    undo: Undo = field(default_factory=Undo)
    records: list[Record] = field(default_factory=list)
    news: list[tuple[Message, bytes | None]] = field(default_factory=list)
    replies: list[str] = field(default_factory=list)  # their types, or their errors' codes

    def is_over(self) -> bool:
        limited = self.deadline < math.inf
        return limited and (self.costly >= _COSTLY_PER_TURN or time.monotonic() > self.deadline)


def refused(error: InputError, event: object = None) -> bytes:
    return wire.encode(refusal(error, event))


def internal(error: Exception) -> InputError:
    log.exception("a request could not be handled")
    return InputError(f"internal error: {error!r}", "internal")


def _problem(error: Exception) -> InputError:
    """What the sender of a request that raised is told."""
    if isinstance(error, StoreLostError):
        raise error
    if isinstance(error, StoreError):
        return InputError(str(error), "storage")
    return error if isinstance(error, InputError) else internal(error)


def finished(body: Body) -> bytes:
    try:
        return body if isinstance(body, bytes) else body()
    except Exception as error:
        return refused(internal(error))


class Node:
    """Answers requests from a core, and keeps that in a store.

    It recovers on construction. With no `profile` it keeps the settings that are in the store.
    """

    def __init__(self, profile: Profile | None, store: Store, options: NodeOptions) -> None:
        self.core = core = Core(profile or Profile({}))
        self.journal = Journal(store, core, options.events_per_round)
        self.journal.compacts = not options.read_only
        self.notifier = Notifier(self.journal, core, options.webhooks, options.forwards)
        self.publications = Publications(options.history_bytes, self.notifier)
        self.storage_error: str | None = None
        self._replies: Counter[str] = Counter()
        self._receipts, self._aside = Receipts(self.journal), SetAside(self.journal, core)
        self._schedule = StatsSchedule(core, options.stats_interval)
        parts = core, self.journal, self.publications, self._receipts, self._aside
        self._changes = DirectChanges(*parts)
        self._reads = Reads(core, self.journal, self.publications, self._aside)
        try:
            outdated = Recovery(*parts).run(profile, options.memory_bytes is not None)
        except BaseException:
            self.publications.stop()
            store.close()
            raise
        self.journal.on_damage = self._aside.add_unloadable
        self._upkeep = IdleUpkeep(core, self.journal, outdated)
        self._limit = MemoryLimit(core, self.journal, options.memory_bytes)
        self._schedule.start()
        self._next_tick = time.monotonic() + _GRACE * bool(core.stream_count)
        self._retry_at = 0.0

    @property
    def busy(self) -> bool:
        writes = self.journal.busy or self._upkeep.busy or self._limit.is_exceeded
        return self._schedule.busy or (writes and not self.storage_error)

    def handle(
        self, requests: list[Request], now: float, seconds: float = math.inf
    ) -> list[list[Body]]:
        """Answer requests in order, at most one of each client, and commit them as one group.

        It stops after `seconds`. So there may be fewer lists of replies than requests, and the
        last may be short, but there is always one reply.
        """
        self.journal.now = now
        if not self._can_write():
            requests = [each._replace(writable=False) for each in requests]
        turn, answers = _Turn(time.monotonic() + seconds), list[list[Body]]()
        for request in requests:
            kind = wire.type_of(request.events[0]) if len(request.events) == 1 else ""
            # These see the whole node, which must then hold nothing that is not committed.
            alone = kind in wire.UNBATCHED
            if answers and (turn.is_over() or (alone and turn.records)):
                break
            replies = [self._answer_alone(request)] if alone else self._answer(request, now, turn)
            answers.append(replies)
            turn.costly += alone and callable(replies[0])
            if len(replies) < len(request.events) or kind in wire.ADMIN:
                break
        if not self._commit(turn):
            return self.handle([each._replace(writable=False) for each in requests], now, seconds)
        labelled = {record.label: record for record in turn.records if record.label}
        for request, replies in zip(requests, answers, strict=False):
            if request.label and (record := labelled.get(request.label)):
                kept = [reply if isinstance(reply, bytes) else None for reply in replies]
                self._receipts.keep(request.label, record.start, record.total or 0, kept)
        return answers

    def housekeep(self, now: float) -> None:
        """What time calls for: silence, expiry, published statistics and snapshots."""
        if time.monotonic() < self._retry_at:
            self.notifier.housekeep()
            return
        if time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + tick_seconds(self.core)
            self.tick(now)
        self._perform(Record(STATS, now, self._schedule.due()))
        self.notifier.housekeep()
        try:
            self.journal.repair()
            self.notifier.store()
            self.look_after_idle(now)
            self.journal.advance()
        except StoreError as error:
            self._storage_failed(error)

    def tick(self, now: float) -> None:
        self.journal.now = now
        self._perform(Record(TICK, now, self.core.overdue(now)))
        self._upkeep.tick(now)

    def look_after_idle(self, now: float) -> bool:
        """A turn's work for idle streams and the memory limit. Returns whether more is due."""
        withdrawn: list[Message] = []
        if converted := self._upkeep.converted(withdrawn):
            self._changes.replace(converted, withdrawn)
        self._upkeep.stored()
        self._perform(Record(TICK, now, self._upkeep.overdue(now)))
        if summaries := self._upkeep.summaries():
            self.publications.summarise(summaries)
        if leaving := self._limit.surplus(now):
            self._perform(Record(STATS, now, self._schedule.take(leaving)))
            self.notifier.store()
            self.journal.make_idle(leaving)
            self._limit.forget(leaving)
        return self._upkeep.busy or self._limit.is_exceeded

    def reload(self, profile: Profile, options: NodeOptions) -> Effects:
        """Go on under other settings and webhooks. If this raises, the old ones stay."""
        self.journal.repair()
        if conversion := self._changes.change_settings(profile):
            self._upkeep.reloaded(conversion.outdated)
        self._limit.set_limit(options.memory_bytes)
        self.notifier.set_webhooks(options.webhooks)
        self._schedule.set_interval(options.stats_interval)
        self.journal.events_per_round = options.events_per_round
        return conversion.effects if conversion else Effects()

    def close(self) -> None:
        self._schedule.close()
        self.publications.stop()
        try:
            self.journal.repair()
            self.notifier.store()
            self.journal.checkpoint()
        finally:
            self.journal.store.close()

    def _can_write(self) -> bool:
        try:
            self.journal.repair()
        except StoreError as error:
            self._storage_failed(error)
            return False
        return True

    def _commit(self, turn: _Turn) -> bool:
        if turn.records:
            try:
                self.journal.append(turn.records)
            except StoreError as error:
                turn.undo.roll_back()
                self._storage_failed(error)
                return False
            if self.storage_error:
                log.info("the store can be written again")
                self.storage_error = None
        for record in turn.records:
            for stream, same in groupby(map(record.stream_of, filter(None, record.items))):
                self.journal.touch(stream, len([*same]))
            for *_, notice in record.pooled:
                if notice:
                    self.journal.touch(notice.stream, 0)
        for message, body in turn.news:
            self.publications.publish(message, body)
            show_in_view(self.core, message)
        self._replies.update(turn.replies)
        return True

    def _storage_failed(self, error: StoreError) -> None:
        if not self.storage_error:
            log.error("events are refused", extra={"details": {"cause": str(error)}})
        self.storage_error, self._retry_at = str(error), time.monotonic() + 1

    def _perform(self, record: Record) -> None:
        if not (record.items and self._can_write()):
            return
        turn, done = _Turn(), []
        for item in record.items:
            earlier = len(turn.undo)
            try:
                news = record.perform(item, self.core, turn.undo).news
                turn.news += [(message, encoded(message)) for message in news]
                done.append(item)
            except Exception:
                turn.undo.roll_back(earlier)
                details = {"stream": record.stream_of(item)}
                log.exception("a stream could not be looked after", extra={"details": details})
        if done:
            turn.records.append(record._replace(items=done))
            self._commit(turn)

    def _answer(self, request: Request, now: float, turn: _Turn) -> list[Body]:
        """Answer a request's events until the turn is over, and note them for the journal."""
        receipt = self._receipts.find(request.label)
        replies: list[Body] = []
        items, pooled, writable = list[Any](), list[Any](), request.writable
        for index, event in enumerate(request.events, request.start):
            if replies and turn.is_over():
                break
            reads, item = wire.type_of(event) in wire.BATCHED_READS, None
            if not reads and receipt and receipt.covers(index):
                body: Body = self._again(event, receipt, index)
            elif not (reads or writable):
                turn.replies.append("storage")
                cause = self.storage_error or "an earlier event of this request could not be stored"
                body = refused(InputError(f"{cause}; the event was not taken", "storage"), event)
            else:
                earlier = len(turn.news)
                body, code, changed, gave = self._apply(event, now, turn)
                if is_asked_for(event):
                    body = published_reply(event, finished(body), turn.news[earlier:])
                # An idle stream could not be read.
                writable &= reads or code != "storage"
                if gave:
                    pooled.append([len(items), *gave])
                item = event if changed else body if request.label and not reads else None
            replies.append(body)
            items.append(item)
        if any(items):
            total = request.total or len(request.events)
            turn.records.append(
                Record(APPLIED, now, items, request.label, request.start, total, pooled)
            )
        return replies

    def _apply(self, event: Any, now: float, turn: _Turn) -> tuple[Body, str | None, bool, Any]:
        """The reply, its error code, whether a stream has changed, and what it gave to a pool."""
        earlier = len(turn.undo)
        try:
            reply, news, pooled = self.core.process(event, now, turn.undo)
            if callable(reply):
                turn.costly, complete = turn.costly + 1, reply
                return lambda: wire.encode(complete()), None, False, None
            if reply.get("code") == "unknown_id":
                reply = self._issued_earlier(event, turn) or reply
            body = encoded(reply)
            for each in news:
                turn.news.append((each, body if each is reply else encoded(each)))
        except Exception as error:
            turn.undo.roll_back(earlier)
            body, pooled = wire.encode(reply := refusal(_problem(error), event)), None
        if (code := reply.get("code")) or event["type"] not in wire.BATCHED_READS:
            turn.replies.append(code or reply["type"])
        return body, code, len(turn.undo) > earlier, pooled

    def _issued_earlier(self, request: Message, turn: _Turn) -> Message | None:
        """A prediction that waits no more, while it is among the publications that are kept."""
        question = parse(request)
        uncommitted = [body for _, body in turn.news if body]
        found = self.publications.prediction(question, uncommitted)
        return found and as_asked(found, question)

    def _again(self, event: Any, receipt: Receipt, index: int) -> bytes:
        """The reply to a retried event. A prediction that was too large to keep is looked up."""
        if index < len(receipt.replies) and (reply := receipt.replies[index]):
            return reply
        if index < receipt.done and wire.type_of(event) == "forecast":
            with contextlib.suppress(InputError, StoreError):
                forecast = parse(event)
                if prediction := self.core.stream(forecast.stream).as_issued(forecast):
                    return encoded(as_asked(prediction, forecast))
        return refused(InputError("this request was already answered", "stale"), event)

    def _answer_alone(self, request: Request) -> Body:
        [event] = request.events
        try:
            if event["type"] == "test_hooks":
                return wire.encode(self.notifier.trial(event))
            if event["type"] == "bookmark":
                return wire.encode(bookmark(self.journal, event))
            if event["type"] == "status":
                is_loading = self._schedule.is_loading or self._upkeep.is_loading
                warning = self._limit.warning
                return self._reads.status(self._replies, self.storage_error, warning, is_loading)
            if event["type"] not in wire.ADMIN:
                return self._reads.answer(event)
            if receipt := self._receipts.find(request.label):
                return self._again(event, receipt, 0)
            if event["type"] in wire.MUTING:
                return self._changes.change_mutes(event, request.label)
            return self._changes.change_stream(event, request.label)
        except Exception as error:
            problem = _problem(error)
        self._replies[problem.code] += 1
        return refused(problem, event)
