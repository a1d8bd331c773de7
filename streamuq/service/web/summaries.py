"""The headline figures of every window, as last published. HTTP reads these, not the engine."""

import logging
import math
import threading
import time
from array import array
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints, one_of
from streamuq._text import escape_controls
from streamuq.monitor.figures import HEADLINE
from streamuq.service.client.health import ALERTING, HEALTHY, MUTED, WARMING_UP, Mutes, place_of
from streamuq.service.client.patterns import Patterns
from streamuq.service.protocol.groups import severity
from streamuq.service.protocol.wire import Message

log = logging.getLogger("streamuq")
_SORTABLE = ("stream", "health", "n", "pairs", *HEADLINE)
_COLUMNS = ("n", "pairs", "warming_up", *HEADLINE, "coverage_level", "updated")
_NO_MUTES = Mutes()
_MOST_UNORDERED = 100_000


class _OpenAlert(NamedTuple):
    kind: str
    severity: float
    horizon: object


def health_of(stream: str, kinds: Iterable[str], mutes: Mutes) -> Message:
    """The open kinds, worst first; those of them that are muted; and whether any mute applies."""
    ordered = sorted(set(kinds), key=place_of)
    muted = [kind for kind in ordered if mutes.cover(stream, kind)]
    return {"kinds": ordered, "muted_kinds": muted, "muted": bool(mutes.of(stream))}


class WindowSummaries:
    """Each window has a slot in flat lists, since a million maps would take gigabytes.

    One thread writes. A slot that was freed has no name, and is not used again while it is read.
    """

    def __init__(self) -> None:
        self._names: list[str] = []
        self._horizons: list[object] = []
        self._figures = array("d")  # a row of _COLUMNS for each slot; NaN is undefined
        # A stream's only slot, or its slots by horizon.
        self._slots: dict[str, int | dict[object, int]] = {}
        self._alerts: dict[str, dict[int, _OpenAlert]] = {}  # by episode; replaced, never changed
        self._free: list[int] = []
        self._by_name = np.empty(0, np.int64)
        self._unordered: list[int] | None = []  # the slots that `_by_name` lacks; None for all
        self._lock, self._reading = threading.Lock(), threading.Lock()

    def __len__(self) -> int:
        return len(self._names) - len(self._free)

    def rows(self, most: int | None = None) -> list[Message]:
        """Those of the streams that came first."""
        with self._lock:
            slots = (slot for name in self._slots for slot in self._slots_of(name).values())
            return [*map(self._row, islice(slots, most))]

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
        with self._reading:
            slots, alerts = self._ordered(), self._alerts.copy()
            places = self._places(alerts, mutes)
            states = np.bincount(places[0, slots].astype(np.int64), minlength=4).tolist()
            if search or kind:
                slots = slots[self._matching(slots, search, kind, alerts)]
            sign = -1 if descending else 1
            if sort == "health":
                slots = slots[np.lexsort(sign * places[::-1, slots])]
            elif sort != "stream":
                slots = slots[np.argsort(sign * self._column(sort)[slots], kind="stable")]
            elif descending:
                names = [self._names[slot] for slot in slots.tolist()]
                slots = slots[sorted(range(len(names)), key=names.__getitem__, reverse=True)]
            with self._lock:
                shown = [s for s in slots[offset : offset + limit].tolist() if self._names[s]]
                rows = [*map(self._row, shown)]
        kinds = Counter(kind for own in alerts.values() for kind in _kinds(own))
        return {
            "streams": [r | {"health": health_of(r["stream"], r["alerts"], mutes)} for r in rows],
            "matching": len(slots),
            "total": sum(states),
            "alerting": states[ALERTING] + states[MUTED],
            "muted": states[MUTED],
            "warming_up": states[WARMING_UP],
            "kinds": sorted(kinds.items(), key=lambda each: place_of(each[0])),
        }

    def forget(self, stream: str) -> None:
        with self._lock:
            for slot in self._slots_of(stream).values():
                self._names[slot], self._unordered = "", None
                self._free.append(slot)
            self._slots.pop(stream, None)
            self._alerts.pop(stream, None)

    def observe(self, message: Message) -> None:
        name = message["stream"]
        if message["type"] == "alert":
            details = {key: message[key] for key in ("stream", "kind", "state", "message")}
            log.info("alert", extra={"details": details})
            if name not in self._slots:
                return
            old = self._alerts.get(name, {})
            alerts = {key: each for key, each in old.items() if key != message["episode"]}
            alerts |= _open([message] if message["state"] == "firing" else [])
        else:
            alerts = _open(message["alerts"])
            self._write(name, message)
        if alerts:
            self._alerts[name] = alerts
        else:
            self._alerts.pop(name, None)

    def _write(self, name: str, stats: Message) -> None:
        recent, horizon = stats["recent"], stats["horizon"]
        figures = array("d", (stats["n"], stats["pairs"], stats["warming_up"]))
        figures.extend(math.nan if recent[key] is None else recent[key] for key in HEADLINE)
        figures.extend((stats["coverage_level"], time.time()))
        with self._lock:
            slots = self._slots_of(name)
            if horizon not in slots:
                slots[horizon] = self._new_slot(name, horizon)
                self._slots[name] = slots if len(slots) > 1 else slots[horizon]
            start = slots[horizon] * len(_COLUMNS)
            self._figures[start : start + len(_COLUMNS)] = figures

    def _new_slot(self, name: str, horizon: object) -> int:
        if self._free and not self._reading.locked():
            slot = self._free.pop()
            self._names[slot], self._horizons[slot] = name, horizon
        else:
            slot = len(self._names)
            self._names.append(name)
            self._horizons.append(horizon)
        if self._unordered is not None and len(self._unordered) < _MOST_UNORDERED:
            self._unordered.append(slot)
        else:
            self._unordered = None
        return slot

    def _slots_of(self, name: str) -> dict[object, int]:
        slots = self._slots.get(name, {})
        return {self._horizons[slots]: slots} if isinstance(slots, int) else slots

    def _row(self, slot: int) -> Message:
        name, start = self._names[slot], slot * len(_COLUMNS)
        n, pairs, warming_up, *rest = self._figures[start : start + len(_COLUMNS)]
        return {
            "stream": name,
            "horizon": self._horizons[slot],
            "n": int(n),
            "pairs": int(pairs),
            "warming_up": bool(warming_up),
            **{k: None if math.isnan(v) else v for k, v in zip(_COLUMNS[3:], rest, strict=True)},
            "alerts": _kinds(self._alerts.get(name, {})),
        }

    def _column(self, name: str) -> Floats:
        with self._lock:
            return np.frombuffer(self._figures[_COLUMNS.index(name) :: len(_COLUMNS)])

    def _ordered(self) -> Ints:
        """The slots in order of name. Sorting is quick while most of them are in order."""
        with self._lock:
            new, self._unordered = self._unordered, []
            count = len(self._names)
        if new != []:
            named = (slot for slot in range(count) if self._names[slot])
            slots = named if new is None else self._by_name.tolist() + new
            self._by_name = np.array(sorted(slots, key=self._names.__getitem__), np.int64)
        return self._by_name

    def _places(self, alerts: dict[str, dict[int, _OpenAlert]], mutes: Mutes) -> Floats:
        """By slot, the keys of the order of health."""
        warming_up = self._column("warming_up")
        places = np.zeros((4, len(warming_up)))
        places[0] = np.where(warming_up, WARMING_UP, HEALTHY)
        for name, own in alerts.items():
            state, kind, mildness = mutes.rank(name, (alert[:2] for alert in own.values()))
            with self._lock:
                slots = {h: s for h, s in self._slots_of(name).items() if s < len(warming_up)}
            first = {alert.horizon for alert in own.values()} & slots.keys() or [*slots][:1]
            for horizon, slot in slots.items():
                # Rows that only repeat the alerts of another go down, lest they fill the page.
                places[:, slot] = state, horizon not in first, kind, mildness
        return places

    def _matching(
        self, slots: Ints, search: str, kind: str | None, alerts: dict[str, dict[int, _OpenAlert]]
    ) -> Any:
        part, match = search.casefold(), Patterns([search]).match

        def matches(name: str) -> bool:
            if kind and kind not in _kinds(alerts.get(name, {})):
                return False
            # As it is, and as it is shown.
            return (
                part in name.casefold() or part in escape_controls(name).casefold() or match(name)
            )

        return np.array([matches(self._names[slot]) for slot in slots.tolist()], bool)


def _open(alerts: Iterable[Message]) -> dict[int, _OpenAlert]:
    return {a["episode"]: _OpenAlert(a["kind"], severity(a), a["horizon"]) for a in alerts}


def _kinds(alerts: dict[int, _OpenAlert]) -> list[str]:
    return sorted({alert.kind for alert in alerts.values()})
