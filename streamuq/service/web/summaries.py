"""The headline figures of every window, as last published. HTTP reads these, not the engine."""

import logging
import time
from collections import Counter
from operator import itemgetter

from streamuq._checks import one_of
from streamuq.service.protocol.wire import Message

log = logging.getLogger("streamuq")
RECENT = ("crps", "mae", "skill", "coverage", "width", "thickness", "cpa")
_SORTABLE = ("stream", "health", "n", "pairs", *RECENT)
_ALERTING, _HEALTHY, _WARMING_UP = range(3)


def _health(row: Message) -> int:
    return _ALERTING if row["alerts"] else _WARMING_UP if row["warming_up"] else _HEALTHY


class WindowSummaries:
    """One thread writes, and replaces rows whole, so that others can read without a lock."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[object, Message]] = {}

    def rows(self) -> list[Message]:
        return [row for rows in list(self._rows.values()) for row in rows.values()]

    def page(self, search: str, sort: str, descending: bool, offset: int, limit: int) -> Message:
        """Searching and sorting happen here, so that a browser never needs all the rows."""
        rows = self.rows()
        search = search.casefold()
        matching = [row for row in rows if search in row["stream"].casefold()] if search else rows
        key = _health if sort == "health" else itemgetter(one_of("sort key", sort, _SORTABLE))
        ordered = sorted(matching, key=itemgetter("stream"))
        known = sorted(
            (row for row in ordered if key(row) is not None), key=key, reverse=descending
        )
        states = Counter(map(_health, rows))
        return {
            "streams": (known + [row for row in ordered if key(row) is None])[
                offset : offset + limit
            ],
            "matching": len(matching),
            "total": len(rows),
            "alerting": states[_ALERTING],
            "warming_up": states[_WARMING_UP],
        }

    def forget(self, stream: str) -> None:
        self._rows.pop(stream, None)

    def observe(self, message: Message) -> None:
        name = message["stream"]
        if message["type"] == "alert":
            details = {key: message[key] for key in ("stream", "kind", "state", "message")}
            log.info("alert", extra={"details": details})
            return
        row = {
            **{key: message[key] for key in ("stream", "horizon", "n", "pairs", "warming_up")},
            **{key: message["recent"][key] for key in RECENT},
            "coverage_level": message["coverage_level"],
            "alerts": sorted({alert["kind"] for alert in message["alerts"]}),
            "updated": time.time(),
        }
        rows = self._rows.get(name, {})
        self._rows[name] = rows | {message["horizon"]: row}
