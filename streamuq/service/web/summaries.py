"""The headline figures of every window, as last published. HTTP reads these, not the engine."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import NamedTuple

from streamuq._checks import one_of
from streamuq._text import escape_controls
from streamuq.service.client.health import ALERTING, HEALTHY, MUTED, WARMING_UP, Mutes, place_of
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


class _Place(NamedTuple):
    """A row's place in the order of health."""

    state: int
    # Rows that only repeat the alerts of another go down, lest many horizons fill the page.
    repeats: bool
    kind: int
    mildness: float


@dataclass
class _Stream:
    """It is replaced and never changed, so what is derived from it can be kept."""

    name: str
    rows: dict[object, Message]  # by horizon
    alerts: dict[int, _OpenAlert]  # by episode

    @cached_property
    def searched(self) -> str:
        """Its name as it is, and as it is shown. No name holds a NUL."""
        return f"{self.name}\0{escape_controls(self.name)}".casefold()

    @cached_property
    def kinds(self) -> list[str]:
        return sorted({alert.kind for alert in self.alerts.values()})

    @cached_property
    def unmuted(self) -> list[tuple[_Place, Message]]:
        return self.placed(_NO_MUTES)

    def placed(self, mutes: Mutes) -> list[tuple[_Place, Message]]:
        if not self.alerts:
            return [(_WARMING if row["warming_up"] else _WELL, row) for row in self.rows.values()]
        alerts = self.alerts.values()
        state, kind, mildness = mutes.rank(self.name, (alert[:2] for alert in alerts))
        first = {alert.horizon for alert in alerts} & self.rows.keys() or {next(iter(self.rows))}
        return [
            (_Place(state, horizon not in first, kind, mildness), row)
            for horizon, row in self.rows.items()
        ]


_WELL, _WARMING = (_Place(state, False, 0, 0.0) for state in (HEALTHY, WARMING_UP))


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
        streams = sorted(self._streams.copy().values(), key=attrgetter("name"))
        alerting = [stream for stream in streams if stream.alerts]
        muted = {each.name: each.placed(mutes) for each in alerting if mutes.of(each.name)}

        def placed(chosen: list[_Stream]) -> list[tuple[_Place, Message]]:
            return [row for each in chosen for row in muted.get(each.name) or each.unmuted]

        matching = placed(streams)
        states = Counter(place.state for place, _ in matching)
        kinds = Counter(kind for stream in alerting for kind in stream.kinds)
        if search or kind:
            part, match = search.casefold(), Patterns([search]).match
            chosen = [each for each in alerting if kind in each.kinds] if kind else streams
            matching = placed([s for s in chosen if part in s.searched or match(s.name)])
        if sort == "health":
            ordered = [row for _, row in sorted(matching, key=itemgetter(0), reverse=descending)]
        else:
            known = (row for _, row in matching if row[sort] is not None)
            ordered = sorted(known, key=itemgetter(sort), reverse=descending)
            ordered += [row for _, row in matching if row[sort] is None]
        return {
            "streams": [
                row | {"health": health_of(row["stream"], row["alerts"], mutes)}
                for row in ordered[offset : offset + limit]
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
        old = self._streams.get(name) or _Stream(name, {}, {})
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
        self._streams[name] = _Stream(name, rows, alerts)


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
