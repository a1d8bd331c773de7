"""Changes that no journal record holds: to whole streams, to mutes, and to the settings.

Each is one transaction, and takes effect once that has committed.
"""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from streamuq._stored import pack
from streamuq.engine.core import Core
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.service.node import administration
from streamuq.service.node.conversion import Conversion
from streamuq.service.node.publications import Publications
from streamuq.service.node.receipts import Receipts
from streamuq.service.node.set_aside import SetAside
from streamuq.service.node.webhooks import mutes
from streamuq.service.node.webhooks.selection import matches
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message
from streamuq.store.journal import Journal

log = logging.getLogger("streamuq")


class DirectChanges:
    """Makes changes by storing their results at once.

    The core must hold nothing that is not committed.
    """

    def __init__(
        self,
        core: Core,
        journal: Journal,
        publications: Publications,
        receipts: Receipts,
        aside: SetAside,
    ) -> None:
        self._core, self._journal, self._publications = core, journal, publications
        self._receipts, self._aside, self._notifier = receipts, aside, publications.notifier

    def change_stream(self, request: Message, label: bytes | None) -> bytes:
        self._notifier.store()
        news: list[Message] = []
        stream = administration.replacement(self._core, self._aside, request, news)
        name, status = request["stream"], wire.ADMIN_DONE[request["type"]]
        body = wire.encode({"type": "ack", "stream": name, "status": status})
        # The end of being set aside is stored in one transaction with the stream.
        kept = self._aside.kept.get(name)
        self._aside.remove(name)
        try:
            with self._receipt(label, body):
                self._commit({name: stream}, {}, news)
        except BaseException:
            if kept:
                self._aside.add(name, kept)
            raise
        log.info("a stream was changed", extra={"details": {"stream": name, "by": request["type"]}})
        return body

    def change_mutes(self, request: Message, label: bytes | None) -> bytes:
        self._notifier.housekeep()
        self._notifier.store()
        wanted, fields = mutes.changed(self._notifier.mutes, request, time.time())
        matching = sum(matches(fields["pattern"], name) for name in self._core.names())
        body = wire.encode({"type": "ack", **fields, "streams": matching})
        with self._receipt(label, body):
            self._commit({}, {mutes.NOTE: [mute._asdict() for mute in wanted]}, [])
        self._notifier.set_mutes(wanted)
        log.info("the mutes were changed", extra={"details": fields})
        return body

    def change_settings(self, profile: Profile) -> Conversion | None:
        """Convert the streams to a profile, unless it is the present one.

        The journal stays. Streams that change get snapshots, which hold all of their events. So
        whatever a recovery replays under the new profile had the same settings at the time.
        """
        if pack(profile.values) == pack(self._core.profile.values):
            return None
        self._notifier.store()
        conversion = Conversion(self._core, self._journal, profile)
        self._commit(conversion.streams, {"profile": profile.values}, conversion.withdrawn)
        self._core.profile = profile
        return conversion

    def replace(self, streams: Mapping[str, Stream], alerts: list[Message]) -> None:
        self._notifier.store()
        self._commit(streams, {}, alerts)

    @contextmanager
    def _receipt(self, label: bytes | None, body: bytes) -> Iterator[None]:
        if label:
            self._receipts.keep(label, 0, 1, [body])
        try:
            yield
        except BaseException:
            if label:
                self._receipts.forget(label)
            raise

    def _commit(
        self, streams: Mapping[str, Stream | None], notes: dict[str, Any], alerts: list[Message]
    ) -> None:
        """Store streams and notes together, and then put the streams into the core.

        The queues must have been stored, before any note of this change was made.
        """
        core, journal = self._core, self._journal
        before = {name: journal.notes.get(name) for name in notes}
        for name, value in notes.items():
            journal.note(name, value)
        # No replay would raise these alerts again, so they go into the stored queues at once.
        if alerts:
            self._notifier.note_queues(alerts)
        try:
            journal.save_now(streams)
        except BaseException:
            for name, value in before.items():
                journal.note(name, value)
            self._notifier.note_queues()
            journal.doubt(streams)
            raise
        for name, stream in streams.items():
            if stream:
                core.streams[name] = stream
                core.note_change(name, stream.tracks)
            else:
                core.streams.pop(name, None)
                self._publications.forget(name)
        for alert in alerts:
            self._publications.publish(alert)
