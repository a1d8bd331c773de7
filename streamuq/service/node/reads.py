"""The questions that see the whole node, which must then hold nothing that is not committed."""

from collections import Counter

from streamuq.engine.core import Core
from streamuq.engine.events import horizon_of
from streamuq.engine.scenarios import scenarios
from streamuq.service.node import administration
from streamuq.service.node.encoding import Body
from streamuq.service.node.publications import Publications
from streamuq.service.node.remembered import remembered
from streamuq.service.node.set_aside import SetAside
from streamuq.service.node.view import view
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message
from streamuq.store.journal import Journal


class Reads:
    """Answers the questions about a whole node, such as its status."""

    def __init__(
        self, core: Core, journal: Journal, publications: Publications, aside: SetAside
    ) -> None:
        self._core, self._journal = core, journal
        self._publications, self._aside = publications, aside

    def answer(self, request: Message) -> Body:
        core, kind = self._core, request["type"]
        if kind == "scenarios":
            draw = scenarios(core, request)
            return lambda: wire.encode(draw())
        if kind == "history":
            return self._publications.history(administration.existing(core, request), request)
        if kind == "subscription":
            return wire.encode(self._publications.positions(self._journal, core, request))
        if kind == "view":
            page = view(administration.existing(core, request), horizon_of(request.get("horizon")))
            return (lambda: wire.encode(page())) if callable(page) else wire.encode(page)
        if kind == "remembered":
            return wire.encode(remembered(core, request))
        if kind == "streams":
            return wire.encode(administration.listing(self._journal, core, request))
        return wire.encode(administration.exported(core, self._aside, request))

    def status(
        self,
        replies: Counter[str],
        storage_error: str | None,
        memory_warning: str | None,
        is_loading: bool,
    ) -> bytes:
        core, journal = self._core, self._journal
        episodes = (stream.alerting.episodes for stream in core.streams.values())
        kinds = Counter(kind for each in episodes for kind, *_ in each.open)
        return wire.encode(
            {
                "streams": core.stream_count,
                "idle_streams": len(core.idle),
                "loading": is_loading,
                "memory_warning": memory_warning,
                "set_aside": core.set_aside,
                "damaged_records": self._aside.damaged,
                "replies": dict(replies),
                "alerts": dict(kinds + journal.idle.alert_kinds),
                "journal_events": journal.events,
                "store_bytes": journal.store.size(),
                "storage_error": storage_error,
                **self._publications.status(),
            }
        )
