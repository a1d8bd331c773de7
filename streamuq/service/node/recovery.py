"""A start: from the store to a core, under the settings that wrote it and then under today's."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from streamuq._stored import pack, unpack
from streamuq._undo import UNRECORDED, atomically
from streamuq.engine.core import Core, completed
from streamuq.engine.pool_alerts import Notice
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.errors import StoreError
from streamuq.service.node.conversion import outdated_idle
from streamuq.service.node.encoding import encoded
from streamuq.service.node.publications import Publications
from streamuq.service.node.published_reply import is_asked_for, published_reply
from streamuq.service.node.receipts import Receipts
from streamuq.service.node.set_aside import KeptState, SetAside, cause_of
from streamuq.service.node.view import show_in_view
from streamuq.store.cards import is_outdated
from streamuq.store.format_1 import shown_by, stored_profile
from streamuq.store.journal import POOL_PREFIX, Journal, last_position
from streamuq.store.progress import Progress
from streamuq.store.records import APPLIED, Record, streams_named_in
from streamuq.store.snapshots import card_in, contents_of

_CRASH = "the process died at each attempt to recover it"


class Recovery:
    """Rebuilds a core from a store's snapshots and journal.

    A stream that fails is set aside, and the others go on.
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
        self._receipts, self._aside = receipts, aside
        self._progress: Progress | None = None
        self._saved_at: dict[str, int] = {}
        self._replayed: Counter[str] = Counter()
        self._failed: dict[str, KeptState] = {}
        self._guessing = self._changed = False

    def run(self, given: Profile | None, lazily: bool) -> list[str]:
        """Recover the core.

        With no settings `given`, the stored ones stay. `lazily`, streams stay in the store. Returns
        the idle streams that have yet to take today's settings.
        """
        core, journal = self._core, self._journal
        stored = self._read_notes(given)
        # Before anything is written, since a store with records missing is left as it is.
        journal.written = last_position(journal.store, journal.notes.get("compacted", 0))
        self._progress = Progress(journal) if given and journal.compacts else None
        try:
            self._load_snapshots(lazily)
            for position, blob in journal.store.journal():
                self._replay(position, blob)
            self._replayed.clear()
            self._retry_earlier()
            self._changed |= pack((given or core.profile).values) != pack(stored)
            # Patterns that clash on an idle stream raise here, before they are stored.
            outdated = outdated_idle(journal, given or core.profile)
            if given and self._changed:
                self._adopt(given)
            self._set_aside()
        finally:
            if self._progress:
                self._progress.finish()
        notifier = self._publications.notifier
        self._publications.start()
        if self._changed and journal.compacts:
            notifier.note_queues()
            journal.note("profile", core.profile.values)
            journal.checkpoint()
        notifier.housekeep()
        notifier.store()
        self._aside.announce()
        return outdated

    def _read_notes(self, given: Profile | None) -> dict[str, Any] | None:
        """Load the store's notes and pools, and return the stored settings, if there are any."""
        journal, damaged = self._journal, {}
        for name, note in journal.store.notes().items():
            try:
                value = unpack(note, f"the note {name!r}")
                if name.startswith(POOL_PREFIX):
                    self._load_pool(name.removeprefix(POOL_PREFIX), value)
                else:
                    journal.notes[name] = value
            except StoreError:
                if name == "compacted" or (name == "profile" and not given):
                    raise
                damaged[name] = note
        if (stored := journal.notes.get("profile")) is not None:
            self._core.profile = stored_profile(stored, given)
            self._guessing = not (given or "streams" in stored)
            journal.compacts &= not self._guessing
        for name, note in damaged.items():
            journal.note(name, None)
            self._keep_damaged(f"note {name}", note)
        self._receipts.load()
        self._aside.load()
        return stored

    def _load_pool(self, name: str, state: Any) -> None:
        try:
            self._core.install_pool(name, state)
        except (KeyError, TypeError) as error:
            raise StoreError(f"the pool {name!r} is damaged: {error!r}") from None
        self._journal.pools_stored[name] = self._core.pools[name].added

    def _attempt(self, name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        # Every attempt is a step, failed stream or not, so that each start numbers them alike.
        survivable = self._progress.advance() if self._progress else True
        if name in self._failed:
            return None
        if not survivable:
            self._fail(name, _CRASH, False).fatal = self._replayed[name] - 1
            return None
        try:
            return work(*arguments)
        except Exception as error:
            self._fail(name, cause_of(error), True)
            return None

    def _fail(self, name: str, cause: str, retried: bool) -> KeptState:
        return self._failed.setdefault(name, KeptState(cause, retried, self._core.profile.values))

    def _load_snapshots(self, lazily: bool) -> None:
        journal = self._journal
        for name, position, snapshot in journal.store.snapshots():
            if position > journal.written:
                raise StoreError("the store is damaged: the end of its journal is missing")
            if position > journal.notes.get("compacted", 0):
                self._saved_at[name] = position
            if snapshot is not None and not (lazily and self._leave_idle(name, snapshot)):
                self._attempt(name, self._load, name, snapshot, lazily)

    def _leave_idle(self, name: str, snapshot: bytes) -> bool:
        try:
            card = card_in(snapshot, name)
        except Exception:  # Loading it will name the cause.
            return False
        if card:
            self._journal.idle.add(name, card)
            if self._progress:
                self._progress.skip()
        return bool(card)

    def _load(self, name: str, snapshot: bytes, needs_card: bool) -> None:
        state, self._journal.sizes[name], card = contents_of(snapshot, name)
        settings = self._core.profile.of(name)
        stream = Stream(name, shown_by(state, settings) if self._guessing else settings)
        stream.restore(state)
        self._core.streams[name] = stream
        # It may have been idle when the settings last changed.
        outdated = card is not None and is_outdated(card, settings)
        self._changed |= outdated
        if needs_card or outdated:
            self._journal.touch(name)

    def _lacks(self, name: str, position: int) -> bool:
        """Whether a record holds news for this stream's snapshot."""
        return bool(name) and self._saved_at.get(name, 0) < position

    def _replay(self, position: int, blob: bytes) -> None:
        try:
            record = Record.decoded(blob, position)
        except StoreError as error:
            self._keep_damaged(f"journal record {position}", blob)
            for name in streams_named_in(blob):
                if self._lacks(name, position):
                    self._fail(name, str(error), False).retried = False
            return
        gifts = record.gifts()
        for index, item in enumerate(record.items, record.start):
            body = item if record.kind == APPLIED and isinstance(item, bytes) else None
            if self._lacks(name := record.stream_of(item), position):
                self._replayed[name] += 1
                body = self._attempt(name, self._perform, record, name, item)
            if gift := gifts.get(index - record.start):
                self._core.give_again(gift, UNRECORDED)
                if gift.notice and self._lacks(gift.notice.stream, position):
                    self._attempt(gift.notice.stream, self._tell, gift.notice)
            if record.label:
                total = len(record.items) if record.total is None else record.total
                self._receipts.keep(record.label, index, total, [body])

    def _perform(self, record: Record, name: str, item: Any) -> bytes:
        reply, news, _ = atomically(record.perform, item, self._core)
        body = encoded(completed(reply))
        if name in self._core.streams:
            self._journal.touch(name)
        for message in news:
            self._publications.publish(message, body if message is reply else None)
            show_in_view(self._core, message)
        if is_asked_for(item):
            return published_reply(item, body, ((message, None) for message in news))
        return body

    def _tell(self, notice: Notice) -> None:
        for alert in atomically(self._core.tell, notice):
            self._journal.touch(notice.stream, 0)
            self._publications.publish(alert)

    def _keep_damaged(self, what: str, blob: bytes) -> None:
        self._aside.keep_damaged(what, blob)
        self._changed = True

    def _retry_earlier(self) -> None:
        for name, kept in list(self._aside.kept.items()):
            if kept.retried and self._journal.compacts:
                self._attempt(name, self._resume, name, kept)
                if (failure := self._failed.pop(name, None)) and not failure.retried:
                    kept.retried = False
                    self._aside.add(name, kept)
                    self._changed = True

    def _resume(self, name: str, kept: KeptState) -> None:
        self._core.install(name, kept.recovered(name, skipping=False))
        self._journal.idle.discard(name)
        self._aside.remove(name)
        self._journal.touch(name)
        self._changed = True

    def _adopt(self, profile: Profile) -> None:
        core = self._core
        # Patterns that clash on a stream are a mistake in the settings, and must stop the start.
        settings = {name: profile.of(name) for name in core.streams}
        for name in settings:
            self._attempt(name, self._convert, Stream(name, settings[name]))
        core.profile = profile

    def _convert(self, stream: Stream) -> None:
        stream.restore(self._core.streams[stream.name].state())
        self._core.streams[stream.name] = stream
        self._journal.touch(stream.name)

    def _set_aside(self) -> None:
        failed, store = self._failed, self._journal.store
        if not failed:
            return
        for name, _, state in store.snapshots():
            if name in failed:
                failed[name].snapshot = state
        for position, blob in store.journal():
            try:
                record = Record.decoded(blob, position)
            except StoreError:
                continue
            for item in record.items:
                if (name := record.stream_of(item)) in failed and self._lacks(name, position):
                    failed[name].entries.append([record.kind, record.now, item])
        for name, kept in failed.items():
            self._aside.add(name, kept)
            self._publications.forget(name)
        self._changed = True
