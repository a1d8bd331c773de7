"""Rows without issue times: each is forecast in turn, knowing those before it, less a delay."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby
from operator import itemgetter

from streamuq.batch.timing.row_events import RowEvent, canonical
from streamuq.engine.events import Horizon
from streamuq.files.ordering import Spool, sortable
from streamuq.files.records import Record, Timing
from streamuq.files.times.spans import Span, later

Window = tuple[str, Horizon]
Tie = Callable[[list[Record]], None]


def _one_time_at_a_time(records: Iterable[Record]) -> Iterator[list[Record]]:
    """Each window's neighbouring rows of one time."""
    groups: dict[Window, list[Record]] = {}
    for record in records:
        group = groups.setdefault((record.stream, record.horizon), [])
        if group and (record.target is None or record.target != group[0].target):
            yield group.copy()
            group.clear()
        group.append(record)
    yield from groups.values()


def _named(records: Iterable[Record], timing: Timing, by_horizon: bool) -> Iterator[Record]:
    """With their windows, and with ids that do not clash."""
    recent: dict[Window, deque[str]] = defaultdict(lambda: deque(maxlen=128))
    repeats: dict[Window, tuple[str, int]] = {}
    for record in records:
        if timing.windows == "one" and timing.has_horizons:
            record = record._replace(horizon=None, ahead=record.horizon)
        if timing.ids in ("lines", "final"):
            yield record
            continue
        id, window = str(record.id), (record.stream, record.horizon)
        if timing.ids == "times":
            # A repeated local time is another target, not a revision.
            last, count = repeats.get(window, ("", 0))
            count = count + 1 if last == id else recent[window].count(id) + 1
            recent[window].append(id)
            repeats[window] = id, count
            id += f"#{count}" if count > 1 else ""
        # An outcome settles its id at every horizon, and would come early for some of them.
        if by_horizon and record.horizon is not None and record.outcome is not None:
            id += f"@{record.horizon}"
        yield record._replace(id=id)


def _outcome(record: Record, after: float | None) -> list[RowEvent]:
    """It is known to the forecasts for times `after` this one."""
    known = -math.inf if after is None else math.nextafter(after, math.inf)
    return [] if record.outcome is None else [RowEvent(False, record._replace(known=known))]


def _events(moments: Iterable[list[list[Record]]], delay: Span, tie: Tie) -> Iterator[RowEvent]:
    """At each moment, some windows' rows are forecast before any of their outcomes is known."""
    withheld: dict[Window, deque[Record]] = defaultdict(deque)
    for groups in moments:
        queues = [withheld[group[0].stream, group[0].horizon] for group in groups]
        if delay.unit != "step":
            for (first, *_), queue in zip(groups, queues, strict=True):
                now = first.time or 0
                while queue and (due := later(queue[0].time or 0, delay, first.offset)) < now:
                    yield from _outcome(queue.popleft(), due)
        for group, queue in zip(groups, queues, strict=True):
            if len(group) > 1:
                tie(group)
                group.sort(key=canonical)
            for record in group:
                yield RowEvent(True, record)
                if record.outcome is not None or record.awaited:
                    queue.append(record)
        for group, queue in zip(groups, queues, strict=True):
            while delay.unit == "step" and len(queue) > delay.size:
                yield from _outcome(queue.popleft(), group[0].target)
    for queue in withheld.values():
        for record in queue:
            yield from _outcome(record, math.inf)


def in_turn(records: Iterable[Record], timing: Timing, delay: Span, tie: Tie) -> Iterator[RowEvent]:
    """Each window's `records` are in time order. `tie` hears of those that share a time."""
    records = _named(records, timing, delay.size > 0 or timing.tied)
    may_tie = timing.tied or not timing.in_order
    groups = _one_time_at_a_time(records) if may_tie else ([record] for record in records)
    return _events(([group] for group in groups), delay, tie)


def together(
    records: Iterable[Record], timing: Timing, delay: Span, tie: Tie, stack: ExitStack
) -> Iterator[RowEvent]:
    """For pools, all windows move through time as one. Without times, their nth rows coincide."""
    rows: Spool[tuple[float, Record]] = Spool(stack, keys=3)
    latest: dict[Window, float] = defaultdict(float)
    for record in _named(records, timing, True):
        window = record.stream, record.horizon
        moment = latest[window] = latest[window] + 1 if record.target is None else record.target
        rows.add((moment, record), moment, sortable(record.stream), sortable(repr(record.horizon)))
    moments = (
        [
            list(group)
            for _, group in groupby((r for _, r in alike), lambda r: (r.stream, r.horizon))
        ]
        for _, alike in groupby(rows, itemgetter(0))
    )
    return _events(moments, delay, tie)
