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
from streamuq.service.client import health
from streamuq.service.client.health import ALERTING, HEALTHY, MUTED, UNSKILLED, WARMING_UP, Mutes
from streamuq.service.client.patterns import Patterns
from streamuq.service.protocol.groups import severity
from streamuq.service.protocol.wire import Message
from streamuq.service.web import segments

log = logging.getLogger("streamuq")
_SORTABLE = ("stream", "health", "n", "pairs", *HEADLINE)
# A row has these as they are. `cpa_age` counts the pairs since the CPA was worked out, if known.
_FIGURES = (*HEADLINE, "coverage_level", "updated", "cpa_age")
# `first_slot` is that of the stream's first window, and so tells which windows belong together.
_COLUMNS = ("n", "pairs", "warming_up", "lacks_skill", "first_slot", *_FIGURES)
_NO_MUTES = Mutes()
_MOST_UNORDERED = 100_000


class _OpenAlert(NamedTuple):
    """What the order of health needs of a firing alert."""

    kind: str
    severity: float
    horizon: object


def health_of(stream: str, kinds: Iterable[str], mutes: Mutes) -> Message:
    """The open kinds, worst first; those that are muted, or mere news; and if any mute applies."""
    ordered = sorted(set(kinds), key=health.place_of)
    return {
        "kinds": ordered,
        "muted_kinds": [kind for kind in ordered if mutes.cover(stream, kind)],
        "news_kinds": [kind for kind in ordered if kind in health.NEWS],
        "muted": bool(mutes.of(stream)),
    }


class WindowSummaries:
    """Every window's headline figures, for the dashboard and the metrics.

    Each window has a slot in flat lists, since a million maps would take gigabytes. One thread
    writes. A slot that was freed has no name, and is not used again while it is read.
    """

    def __init__(self) -> None:
        self._names: list[str] = []
        self._horizons: list[object] = []
        self._figures = array("d")  # a row of _COLUMNS for each slot; NaN is undefined
        # A stream's only slot, or its slots by horizon.
        self._slots: dict[str, int | dict[object, int]] = {}
        self._alerts: dict[str, dict[int, _OpenAlert]] = {}  # by episode; replaced, never changed
        self._free: list[int] = []
        # Only the windows that get metrics keep their segments: the first ones, or those last read.
        self._segments: dict[int, list[Message]] = {}
        self._most_measured, self._measured = 0, set[int]()
        self._by_name = np.empty(0, np.int64)
        self._unordered: list[int] | None = []  # the slots that `_by_name` lacks; None for all
        self._lock, self._reading = threading.Lock(), threading.Lock()

    def __len__(self) -> int:
        return len(self._names) - len(self._free)

    def measured(self, most: int) -> list[Message]:
        """The rows of the streams that came first, with `segments`. Later ones keep no segments."""
        with self._lock:
            every = (slot for name in self._slots for slot in self._slots_of(name).values())
            slots = list(islice(every, most))
            self._most_measured, self._measured = most, set(slots)
            self._segments = {s: own for s, own in self._segments.items() if s in self._measured}
            return [self._row(slot) | {"segments": self._segments.get(slot, [])} for slot in slots]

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
        """One page of the windows, searched and sorted, so that a browser never needs them all."""
        one_of("sort key", sort, _SORTABLE)
        with self._reading:
            slots, alerts = self._ordered(), self._alerts.copy()
            places = self._places(alerts, mutes)
            states, of_streams = _counted(places[0, slots]), self._stream_states(slots, places)
            if search.strip() or kind:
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
            "kinds": sorted(kinds.items(), key=lambda each: health.place_of(each[0])),
            "news_kinds": sorted(health.NEWS & kinds.keys()),
            # As `kinds` does, these count a stream once, however many horizons it has.
            "stream_counts": {
                "total": sum(of_streams),
                "alerting": of_streams[ALERTING] + of_streams[MUTED],
                "muted": of_streams[MUTED],
                "lacking_skill": of_streams[UNSKILLED],
                "healthy": of_streams[HEALTHY],
                "warming_up": of_streams[WARMING_UP],
            },
        }

    def forget(self, stream: str) -> None:
        with self._lock:
            for slot in self._slots_of(stream).values():
                self._names[slot], self._unordered = "", None
                self._free.append(slot)
                self._segments.pop(slot, None)
            self._slots.pop(stream, None)
            self._alerts.pop(stream, None)

    def observe(self, message: Message) -> None:
        """Take in a published `stats` or `alert` message. An alert is also logged."""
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
        counts = stats["n"], stats["pairs"], stats["warming_up"], health.lacks_skill(stats)
        figures = [math.nan if recent[key] is None else recent[key] for key in HEADLINE]
        figures += stats["coverage_level"], time.time(), _cpa_age(stats)
        with self._lock:
            slots = self._slots_of(name)
            if horizon not in slots:
                slots[horizon] = self._new_slot(name, horizon)
                self._slots[name] = slots if len(slots) > 1 else slots[horizon]
            slot, first = slots[horizon], next(iter(slots.values()))
            start = slot * len(_COLUMNS)
            self._figures[start : start + len(_COLUMNS)] = array("d", (*counts, first, *figures))
            if slot < self._most_measured or slot in self._measured:
                self._segments[slot] = segments.for_metrics(stats)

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
        n, pairs, warming_up, lacks_skill, _, *rest = self._figures[start : start + len(_COLUMNS)]
        return {
            "stream": name,
            "horizon": self._horizons[slot],
            "n": int(n),
            "pairs": int(pairs),
            "warming_up": bool(warming_up),
            "lacks_skill": bool(lacks_skill),
            **{k: None if math.isnan(v) else v for k, v in zip(_FIGURES, rest, strict=True)},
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
        places[0, self._column("lacks_skill")[: len(warming_up)] > 0] = UNSKILLED
        for name, own in alerts.items():
            state, kind, mildness = mutes.rank(name, (alert[:2] for alert in own.values()))
            if state == HEALTHY:
                continue
            with self._lock:
                slots = {h: s for h, s in self._slots_of(name).items() if s < len(warming_up)}
            first = {alert.horizon for alert in own.values()} & slots.keys() or [*slots][:1]
            for horizon, slot in slots.items():
                # Rows that only repeat the alerts of another go down, lest they fill the page.
                places[:, slot] = state, horizon not in first, kind, mildness
        return places

    def _stream_states(self, slots: Ints, places: Floats) -> list[int]:
        """How many streams are in each state. A stream has that of its worst window."""
        firsts = self._column("first_slot").astype(np.int64)
        worst = np.full(len(firsts), math.inf)
        np.minimum.at(worst, firsts[slots], places[0, slots])
        return _counted(worst[worst < math.inf])

    def _matching(
        self, slots: Ints, search: str, kind: str | None, alerts: dict[str, dict[int, _OpenAlert]]
    ) -> Any:
        # Spaces come along when a name is pasted, but may also be part of a pattern.
        part, match = search.strip().casefold(), Patterns([search, search.strip()]).match

        def matches(name: str) -> bool:
            if kind and kind not in _kinds(alerts.get(name, {})):
                return False
            # As it is, and as it is shown.
            return (
                part in name.casefold() or part in escape_controls(name).casefold() or match(name)
            )

        return np.array([matches(self._names[slot]) for slot in slots.tolist()], bool)


def _counted(states: Floats) -> list[int]:
    counts: list[int] = np.bincount(states.astype(np.int64), minlength=len(health.STATES)).tolist()
    return counts


def _cpa_age(stats: Message) -> float:
    """The age of a window's CPA.

    NaN if no CPA was worked out yet, or if the summary of an idle stream does not say when.
    """
    analysis = stats.get("analysis")
    return analysis["age"] if analysis and (analysis["pairs"] or not stats["pairs"]) else math.nan


def _open(alerts: Iterable[Message]) -> dict[int, _OpenAlert]:
    return {a["episode"]: _OpenAlert(a["kind"], severity(a), a["horizon"]) for a in alerts}


def _kinds(alerts: dict[int, _OpenAlert]) -> list[str]:
    return sorted({alert.kind for alert in alerts.values()})
