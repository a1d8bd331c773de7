"""A core with its journal: requests in, encoded replies and publications out. It has no sockets."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamuq.engine.core import Core
from streamuq.engine.events import horizon_of, refusal
from streamuq.engine.settings import Profile
from streamuq.errors import InputError, StoreError, StoreLostError
from streamuq.service import administration, wire
from streamuq.service.cadence import Cadence
from streamuq.service.feed import Feed
from streamuq.service.receipts import Receipts
from streamuq.service.view import view
from streamuq.service.webhooks import Webhook
from streamuq.service.wire import Message
from streamuq.store.base import Store
from streamuq.store.journal import EVENTS_PER_ROUND, Journal

log = logging.getLogger("streamuq")
# An encoded reply, or the costly call that makes one.
Body = bytes | Callable[[], bytes]
# After a start, producers get this long to reconnect before silence is held against them.
_GRACE = 60.0


class Request(NamedTuple):
    events: list[Any]
    label: bytes | None = None  # the client's name and the request's number


@dataclass(frozen=True)
class NodeOptions:
    stats_interval: float = 5.0
    history_bytes: int = 64 * 2**20
    webhooks: Sequence[Webhook] = ()
    events_per_round: int = EVENTS_PER_ROUND


def refused(error: InputError, event: object = None) -> bytes:
    return wire.encode(refusal(error, event))


class Node:
    """Recovers on construction. With no `profile` it keeps the settings that are in the store."""

    def __init__(self, profile: Profile | None, store: Store, options: NodeOptions) -> None:
        self.core = Core(profile or Profile({}))
        self.journal = Journal(store, self.core, options.events_per_round)
        self.feed = Feed(self.journal, options.history_bytes, options.webhooks)
        self.storage_error: str | None = None
        self._replies: Counter[str] = Counter()
        self._receipts = Receipts(self.journal)
        self._cadence = Cadence(self.core, options.stats_interval)
        try:
            self._recover(profile)
        except BaseException:
            store.close()
            raise
        self._next_tick = time.monotonic() + _GRACE * bool(self.core.streams)
        self._retry_at = 0.0

    @property
    def busy(self) -> bool:
        return self._cadence.busy or (self.journal.busy and not self.storage_error)

    def handle(self, requests: list[Request], now: float) -> list[list[Body]]:
        """Commit the requests that write, as one group, and only then apply and answer them."""
        fresh, seen = [], set()
        for events, label in requests:
            writes = any(wire.type_of(event) not in wire.READS + wire.ADMIN for event in events)
            fresh.append(writes and label not in seen and self._receipts.find(label) is None)
            seen.add(label or b"")
        records = [
            ["events", now, *r] for r, is_fresh in zip(requests, fresh, strict=True) if is_fresh
        ]
        committed = not records or self._commit(records)
        answers: list[list[Body]] = []
        for request, is_fresh in zip(requests, fresh, strict=True):
            if is_fresh and committed:
                self.journal.applied += 1
                answers.append(self._apply(request, now))
            else:
                answers.append(self._answer_unjournalled(request, now))
        return answers

    def housekeep(self, now: float) -> None:
        """What time calls for: silence, expiry, published statistics and snapshots."""
        if time.monotonic() < self._retry_at:
            return
        records: list[list[Any]] = []
        if time.monotonic() >= self._next_tick:
            self._next_tick = time.monotonic() + 1 + len(self.core.streams) / 2000
            if overdue := self.core.overdue(now):
                records.append(["tick", now, overdue])
        if due := self._cadence.due():
            records.append(["stats", now, due])
        if records and self._commit(records):
            for record in records:
                self.journal.applied += 1
                self._perform(record)
        try:
            self.feed.store_deliveries(self.core)
            self.journal.advance()
        except StoreError as error:
            self._storage_failed(error)

    def close(self) -> None:
        self._cadence.close()
        self.feed.stop()
        try:
            self.feed.store_deliveries(self.core)
            self.journal.checkpoint()
        finally:
            self.journal.store.close()

    def _recover(self, profile: Profile | None) -> None:
        for record in self.journal.recover(profile):
            self._perform(record, replaying=True)
        self._receipts.load()
        self.feed.start()
        self.feed.store_deliveries(self.core)
        self.journal.adopt(profile or self.core.profile)
        self._replies.clear()
        streams = self.core.streams.items()
        self.core.changed = {(name, h): None for name, stream in streams for h in stream.tracks}

    def _commit(self, records: list[list[Any]]) -> bool:
        try:
            self.journal.append(records)
        except StoreError as error:
            self._storage_failed(error)
            return False
        if self.storage_error:
            log.info("the store can be written again")
            self.storage_error = None
        return True

    def _storage_failed(self, error: StoreError) -> None:
        if not self.storage_error:
            log.error("events are refused", extra={"details": {"cause": str(error)}})
        self.storage_error, self._retry_at = str(error), time.monotonic() + 1

    def _perform(self, record: list[Any], replaying: bool = False) -> None:
        kind, now, items, *rest = record
        if kind == "events":
            self._apply(Request(items, *rest), now, replaying)
            return
        for item in items:
            name = item if kind == "tick" else item[0]
            if not (replaying and self.journal.includes(name)):
                self.journal.touch(name)
                core = self.core
                news = core.tick(name, now) if kind == "tick" else [core.published_stats(*item)]
                for message in news:
                    self.feed.publish(message)

    def _apply(self, request: Request, now: float, replaying: bool = False) -> list[Body]:
        replies: list[Body] = []
        for event in request.events:
            reads = wire.type_of(event) in wire.READS
            skipped = replaying and (reads or self.journal.includes(wire.stream_of(event)))
            replies.append(b"" if skipped else self._answer(event, now))
        # A receipt that was stored with a snapshot is more complete than a replay's.
        if request.label and self._receipts.find(request.label) is None:
            kept = [reply if isinstance(reply, bytes) and reply else None for reply in replies]
            self._receipts.keep(request.label, kept)
        return replies

    def _answer_unjournalled(self, request: Request, now: float) -> list[Body]:
        """A retry, a request that only reads, one that administers, or one that was not stored."""
        earlier = self._receipts.find(request.label)
        replies: list[Body] = []
        for index, event in enumerate(request.events):
            kind = wire.type_of(event)
            if earlier and index < len(earlier) and (reply := earlier[index]):
                replies.append(reply)
            elif kind in wire.READS:
                replies.append(self._answer(event, now))
            elif earlier is not None:
                replies.append(
                    refused(InputError("this request was already answered", "stale"), event)
                )
            elif kind in wire.ADMIN:
                replies.append(self._administer(event, request.label))
            else:
                self._replies["storage"] += 1
                problem = InputError(f"{self.storage_error}; the event was not taken", "storage")
                replies.append(refused(problem, event))
        return replies

    def _answer(self, event: Any, now: float) -> Body:
        kind = wire.type_of(event)
        try:
            if kind != "stats" and kind in wire.READS:
                return self._read(kind, event)
            reply, news = self.core.process(event, now)
        except InputError as error:
            reply, news = refusal(error, event), []
        except StoreLostError:
            raise
        except Exception as error:
            log.exception("an event could not be handled")
            reply, news = refusal(InputError(f"internal error: {error!r}", "internal"), event), []
        if callable(reply):
            complete = reply
            return lambda: wire.encode(complete())
        self._replies[reply.get("code") or reply["type"]] += 1
        if (name := reply.get("stream")) in self.core.streams and kind not in wire.READS:
            self.journal.touch(name)
        body = wire.encode(reply)
        for message in news:
            self.feed.publish(message, body if message is reply else None)
        return body

    def _administer(self, request: Message, label: bytes | None) -> bytes:
        news: list[Message] = []
        try:
            stream = administration.replacement(self.core, request, news)
            name = request["stream"]
            self.journal.save_now({name: stream})
        except InputError as error:
            return refused(error, request)
        except StoreError as error:
            return refused(InputError(str(error), "storage"), request)
        if stream:
            self.core.streams[name] = stream
            self.core.changed |= {(name, horizon): None for horizon in stream.tracks}
        else:
            del self.core.streams[name]
            self.feed.forget(name)
        for message in news:
            self.feed.publish(message)
        log.info("a stream was changed", extra={"details": {"stream": name, "by": request["type"]}})
        body = wire.encode(
            {"type": "ack", "stream": name, "status": wire.ADMIN_DONE[request["type"]]}
        )
        if label:
            self._receipts.keep(label, [body])
        return body

    def _read(self, kind: str, request: Message) -> bytes:
        if kind == "history":
            return self.feed.history(administration.existing(self.core, request), request)
        if kind == "subscription":
            return wire.encode(self.feed.positions(self.core, request))
        if kind == "view":
            stream = administration.existing(self.core, request)
            return wire.encode(view(stream, horizon_of(request.get("horizon"))))
        if kind == "status":
            return wire.encode(self._status())
        reader = administration.listing if kind == "streams" else administration.exported
        return wire.encode(reader(self.core, request))

    def _status(self) -> Message:
        episodes = (stream.alerting.episodes for stream in self.core.streams.values())
        return {
            "streams": len(self.core.streams),
            "replies": dict(self._replies),
            "alerts": dict(Counter(kind for each in episodes for kind, _ in each.open)),
            "journal_events": self.journal.events,
            "store_bytes": self.journal.store.size(),
            "storage_error": self.storage_error,
            **self.feed.status(),
        }
