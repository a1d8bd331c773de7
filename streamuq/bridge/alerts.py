"""Alerts that no event of the bridge's caused, such as `silence`, for the streams that it feeds.

The service stores each stream's last alerts, so the last published `seq` is enough to lose none.
"""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from streamuq.bridge.link import ServiceLink
from streamuq.bridge.outlet import Outlet
from streamuq.service.protocol.wire import Message

_KEY = "alert/"
_STREAMS_A_SECOND = 2000


class AlertFollower:
    """Publishes the alerts of the bridge's streams that came in no reply, such as `silence`."""

    def __init__(self, link: ServiceLink, outlet: Outlet, bookmark: Mapping[str, Any]) -> None:
        self._link, self._outlet = link, outlet
        self._seq: dict[str, int] = {
            key.removeprefix(_KEY): seq for key, seq in bookmark.items() if key.startswith(_KEY)
        }
        self._changed: set[str] = set()
        self._unchecked: list[str] = []
        self._next_check = 0.0

    def follow(self, streams: Iterable[str]) -> set[str]:
        """Follow streams from their present alert on. Returns those that are new."""
        new = set(streams) - self._seq.keys()
        if new:
            reached = self._reached(list(new))
            for stream in new:
                self._move(stream, reached.get(stream, 0))
        return new

    def unfollow(self, streams: Iterable[str]) -> None:
        for stream in streams:
            del self._seq[stream]
            self._changed.add(stream)

    def before(self, alert: Message) -> list[Message]:
        """The unpublished alerts that precede one from a reply, which the caller will publish."""
        missed = self._missed(alert["stream"], alert["seq"], alert["seq"] - 1)
        self._move(alert["stream"], alert["seq"])
        return missed

    def check(self) -> None:
        """Publish what some of the streams have raised. It takes a second's share of them."""
        if time.monotonic() < self._next_check or not self._seq:
            return
        self._unchecked = self._unchecked or list(self._seq)
        streams = [name for name in self._unchecked[-_STREAMS_A_SECOND:] if name in self._seq]
        del self._unchecked[-_STREAMS_A_SECOND:]
        reached = self._reached(streams)
        for stream in streams:
            if (seq := reached.get(stream, 0)) == self._seq[stream]:
                continue
            # A shard that is down lists nothing either, so its stream is not yet taken for deleted.
            if seq or self._has_no_alerts(stream):
                self._outlet.publish(self._missed(stream, seq, seq))
                self._move(stream, seq)
        self._next_check = time.monotonic() + 1

    def take_changes(self) -> dict[str, int | None]:
        """The streams' positions that have changed since the last call, for the bookmark."""
        changed, self._changed = self._changed, set()
        return {_KEY + stream: self._seq.get(stream) for stream in changed}

    def _move(self, stream: str, seq: int) -> None:
        self._seq[stream] = seq
        self._changed.add(stream)

    def _missed(self, stream: str, reached: int, last: int) -> list[Message]:
        """The unpublished alerts up to `last`, of a stream that has `reached` a new alert."""
        known = self._seq.get(stream, last)
        # Numbering begins again after a deletion.
        after = known if reached > known else 0
        if after >= last:
            return []
        kept = self._history(stream, after).get("messages", [])
        found = [alert for alert in kept if alert["seq"] <= last]
        if gone := last - after - len(found):
            self._outlet.give_up("alert", stream, "the service no longer has them", gone)
        return found

    def _has_no_alerts(self, stream: str) -> bool:
        reply = self._history(stream, 0)
        return reply.get("code") == "unknown_stream" or reply.get("messages") == []

    def _history(self, stream: str, after: int) -> Message:
        request = {"type": "history", "stream": stream, "of": "alert", "after": after}
        return dict(self._link.ask(request))

    def _reached(self, streams: list[str]) -> dict[str, int]:
        reply = self._link.ask({"type": "subscription", "types": ["alert"], "streams": streams})
        return {topic.partition("/")[2]: seq for topic, seq in reply["seq"].items()}
