"""The headline figures of every window, as last published. HTTP reads these, not the engine."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

from streamuq._checks import one_of
from streamuq._text import escape_controls
from streamuq.service.client.health import ALERTING, MUTED, WARMING_UP, Mutes, Rank, place_of
from streamuq.service.client.patterns import Patterns
from streamuq.service.protocol.groups import severity
from streamuq.service.protocol.wire import Message

log = logging.getLogger("streamuq")
RECENT = ("crps", "mae", "skill", "coverage", "width", "thickness", "cpa")
_SORTABLE = ("stream", "health", "n", "pairs", *RECENT)
_NO_MUTES = Mutes()


class _OpenAlert(NamedTuple):
    kind: str
    severity: float
    horizon: object


class _Stream(NamedTuple):
    rows: dict[object, Message]  # by horizon
    alerts: dict[int, _OpenAlert]  # by episode
    searched: str  # its name as it is shown, in lower case


def health_of(stream: str, kinds: Iterable[str], mutes: Mutes) -> Message:
    """The open kinds, worst first; those of them that are muted; and whether any mute applies."""
    ordered = sorted(set(kinds), key=place_of)
    muted = [kind for kind in ordered if mutes.cover(stream, kind)]
    return {"kinds": ordered, "muted_kinds": muted, "muted": bool(mutes.of(stream))}


class WindowSummaries:
    """One thread writes, and replaces streams whole, so that others can read without a lock."""

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}

    def rows(self) -> list[Message]:
        return [row for stream in list(self._streams.values()) for row in stream.rows.values()]

    def page(
        self,
        search: str,
        sort: str,
        descending: bool,
        offset: int,
        limit: int,
        kind: str | None = None,
        mutes: Mutes = _NO_MUTES,
    ) -> Message:
        """Searching and sorting happen here, so that a browser never needs all the rows."""
        one_of("sort key", sort, _SORTABLE)
        part, pattern = search.casefold(), Patterns([search])
        states, kinds = Counter[int](), Counter[str]()
        matching: list[tuple[object, Message]] = []
        for name, stream in sorted(self._streams.copy().items(), key=itemgetter(0)):
            found = part in stream.searched or part in name.casefold() or pattern.match(name)
            for row, rank, further in _ranked(name, stream, mutes):
                states[rank[0]] += 1
                if found and (not kind or kind in row["alerts"]):
                    key = (rank[0], further, *rank[1:]) if sort == "health" else row[sort]
                    matching.append((key, row))
            if stream.alerts:
                kinds.update({alert.kind for alert in stream.alerts.values()})
        known = [each for each in matching if each[0] is not None]
        known.sort(key=itemgetter(0), reverse=descending)
        ordered = known + [each for each in matching if each[0] is None]
        return {
            "streams": [
                row | {"health": health_of(row["stream"], row["alerts"], mutes)}
                for _, row in ordered[offset : offset + limit]
            ],
            "matching": len(matching),
            "total": states.total(),
            "alerting": states[ALERTING] + states[MUTED],
            "muted": states[MUTED],
            "warming_up": states[WARMING_UP],
            "kinds": sorted(kinds.items(), key=lambda each: place_of(each[0])),
        }

    def forget(self, stream: str) -> None:
        self._streams.pop(stream, None)

    def observe(self, message: Message) -> None:
        name = message["stream"]
        old = self._streams.get(name) or _Stream({}, {}, escape_controls(name).casefold())
        if message["type"] == "alert":
            details = {key: message[key] for key in ("stream", "kind", "state", "message")}
            log.info("alert", extra={"details": details})
            if not old.rows:
                return
            alerts = {key: each for key, each in old.alerts.items() if key != message["episode"]}
            alerts |= _open([message] if message["state"] == "firing" else [])
            rows = old.rows
        else:
            alerts, rows = _open(message["alerts"]), old.rows | {message["horizon"]: _row(message)}
        # Alerts belong to the stream, so they change on all its rows at once.
        if alerts != old.alerts:
            kinds = sorted({alert.kind for alert in alerts.values()})
            rows = {horizon: row | {"alerts": kinds} for horizon, row in rows.items()}
        self._streams[name] = _Stream(rows, alerts, old.searched)


def _open(alerts: Iterable[Message]) -> dict[int, _OpenAlert]:
    return {a["episode"]: _OpenAlert(a["kind"], severity(a), a["horizon"]) for a in alerts}


def _row(stats: Message) -> Message:
    return {
        **{key: stats[key] for key in ("stream", "horizon", "n", "pairs", "warming_up")},
        **{key: stats["recent"][key] for key in RECENT},
        "coverage_level": stats["coverage_level"],
        "alerts": sorted({alert["kind"] for alert in stats["alerts"]}),
        "updated": time.time(),
    }


def _ranked(name: str, stream: _Stream, mutes: Mutes) -> list[tuple[Message, Rank, bool]]:
    """Each row, its rank, and whether it only repeats the alerts of another row.

    Those go further down, so that one stream of many horizons does not fill the page.
    """
    if not stream.alerts:
        rows = stream.rows.values()
        return [(row, mutes.rank(name, (), row["warming_up"]), False) for row in rows]
    alerts = stream.alerts.values()
    rank = mutes.rank(name, (alert[:2] for alert in alerts), False)
    first = {alert.horizon for alert in alerts} & stream.rows.keys() or {next(iter(stream.rows))}
    return [(row, rank, horizon not in first) for horizon, row in stream.rows.items()]
