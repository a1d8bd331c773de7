"""The bridge's loop. It can be killed between any two of these steps:

1. Take a batch of messages, and send dead letters for those that cannot be read.
2. Store its events, the request's number and the source's position in the service's bookmark.
3. Send the request under that number. The service applies it once, and keeps its replies, which
   hold all that the events published.
4. Publish the results and the dead letters, and wait until the brokers have them.
5. Acknowledge the messages.

A start repeats steps 3 and 4 for the request in the bookmark. The source then leaves out whatever
the position covers.
"""

import time
from collections import deque
from typing import Any

from streamuq._checks import MAX_NAME
from streamuq.bridge.alerts import AlertFollower
from streamuq.bridge.broker import Source
from streamuq.bridge.link import ServiceLink
from streamuq.bridge.mapping import FieldMapping
from streamuq.bridge.metrics import Metrics
from streamuq.bridge.outlet import Outlet
from streamuq.bridge.reading import LARGEST_MESSAGE, Entry, Origin, Refusal, contents_of
from streamuq.bridge.waiting import STEP_SECONDS, Waiting
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

# A request's results should stay near this, well below what the service keeps for a retry.
_RESULT_BYTES = 8 * 2**20
_FIRST_REQUEST = 32
_HOLD_CHECK_SECONDS = 1.0


class Relay:
    """Carries batches of messages from the source to the service, and results to the outlet."""

    def __init__(
        self,
        source: Source,
        mapping: FieldMapping,
        link: ServiceLink,
        outlet: Outlet,
        metrics: Metrics,
        waiting: Waiting,
        quantiles_only: bool,
    ) -> None:
        """Take the bookmark, waiting for the service if it is away."""
        self._source, self._mapping, self._link = source, mapping, link
        self._outlet, self._metrics, self._waiting = outlet, metrics, waiting
        self._asking = {
            wire.REPLY_WITH_PUBLISHED: True,
            "quantiles_only": quantiles_only or not outlet.takes_results,
        }
        bookmark = link.take_bookmark()
        source.resume(bookmark.get("position"))
        self._alerts = AlertFollower(link, outlet, bookmark)
        self._entries = [Entry(e, Origin(*origin)) for e, origin in bookmark.get("batch", ())]
        # From the clock, since the service may have a receipt from before a bookmark was cleared.
        self._number, count, unsent = bookmark.get("request", (time.time_ns(), 0, ()))
        # The places in `_entries` that are unanswered. The request has the first `_count`.
        self._unanswered: deque[int] = deque(unsent if self._entries else ())
        self._count: int = count
        self._most = _FIRST_REQUEST
        self._stored_at = time.monotonic()

    def run(self) -> None:
        """Relay messages until the bridge is stopped."""
        if self._unanswered:
            self._send_request()
            self._send_batch({})
        while not self._waiting.stopping:
            self._waiting.check()
            if self._read_batch():
                self._send_batch({"position": self._source.position(), "batch": self._entries})
            else:
                self._rest()
            self._source.acknowledge()
            if self._outlet.takes_results:
                self._alerts.check()
                if changes := self._alerts.take_changes():
                    self._store(changes | self._finished())
        if finished := self._finished():
            self._store(finished)

    def _read_batch(self) -> bool:
        """Replace the batch if any message comes."""
        entries, refusals, messages, size = list[Entry](), list[Refusal](), 0, 0
        while max(messages, len(entries) + len(refusals)) < self._most and size < LARGEST_MESSAGE:
            if not (delivery := self._source.take(0 if messages else STEP_SECONDS)):
                break
            messages += 1
            if delivery.skipped:
                self._metrics.skipped.labels(delivery.skipped).inc()
                continue
            contents = contents_of(delivery, self._mapping)
            entries += contents.entries
            refusals += contents.refusals
            size += contents.size
        if messages:
            self._metrics.messages.inc(messages)
            self._outlet.refuse(refusals)
            self._entries, self._unanswered = entries, deque(range(len(entries)))
        return bool(messages)

    def _send_batch(self, unstored: dict[str, Any]) -> None:
        """Send the unanswered events, in as many requests as they need."""
        while self._unanswered:
            self._number, self._count = self._number + 1, min(self._most, len(self._unanswered))
            names = (
                self._entries[self._unanswered[k]].event.get("stream") for k in range(self._count)
            )
            named = {name for name in names if isinstance(name, str) and _may_be_stream(name)}
            new = self._alerts.follow(named) if self._outlet.takes_results else set()
            request = self._number, self._count, list(self._unanswered)
            self._store(unstored | {"request": request} | self._alerts.take_changes())
            unstored = {}
            self._alerts.unfollow(new - self._send_request())
        if unstored:
            self._store(unstored)

    def _send_request(self) -> set[str]:
        """Send the stored request and publish its results. Returns the streams that took events."""
        places = [self._unanswered.popleft() for _ in range(self._count)]
        events = [self._entries[place].event | self._asking for place in places]
        replies = self._link.send(events, self._number)
        results, refusals, unstored = list[Message](), list[Refusal](), dict[int, Message]()
        taken: list[str] = []
        for place, reply in zip(places, replies, strict=True):
            if (code := reply.get("code")) == "storage":
                unstored[place] = reply
            elif code and code != "stale":
                refusals.append(Refusal(code, reply["message"], self._entries[place].origin))
            else:
                taken.append(reply.get("stream", ""))
                results += self._results_in(reply)
        size = self._outlet.publish(results)
        self._outlet.refuse(refusals)
        self._metrics.events.inc(len(taken))
        fitting = _RESULT_BYTES * len(places) // max(size, 1)
        self._most = max(min(fitting, 2 * self._most, wire.CLIENT_BATCH), 1)
        if unstored:
            # These were not applied. Under the old number they would get the same error again.
            self._unanswered.extendleft(reversed(unstored))
            self._link.wait_out(next(iter(unstored.values())))
        return set(taken)

    def _results_in(self, reply: Message) -> list[Message]:
        """The messages to publish for a reply, each alert after those that were missed."""
        if not self._outlet.takes_results:
            return []
        if reply["type"] != "published":
            # A request is also stale once another bridge has gone on, and then this raises.
            self._link.store({})
            cause = "the service applied the event, but no longer has all that it caused"
            self._outlet.give_up("result", reply.get("stream", ""), cause)
            return [] if reply["type"] == "error" else [reply]
        results = []
        for message in reply["messages"]:
            if message["type"] == "alert":
                results += self._alerts.before(message)
            results.append(message)
        return results

    def _rest(self) -> None:
        """While nothing comes, ask now and then whether the bookmark is still this bridge's."""
        if self._entries or time.monotonic() > self._stored_at + _HOLD_CHECK_SECONDS:
            self._store(self._finished())

    def _finished(self) -> dict[str, Any]:
        """The change to the bookmark after which a start does not publish the last batch again."""
        entries, self._entries = self._entries, []
        return {"batch": None} | self._alerts.take_changes() if entries else {}

    def _store(self, values: dict[str, Any]) -> None:
        self._link.store(values)
        self._stored_at = time.monotonic()


def _may_be_stream(name: str) -> bool:
    return len(name) <= MAX_NAME and "\0" not in name
