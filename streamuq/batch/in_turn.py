"""Rows without issue times: each is forecast in turn, knowing those before it, less a delay."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator

from streamuq.batch.row_events import RowEvent, canonical
from streamuq.engine.events import Horizon
from streamuq.files.records import Record, Timing
from streamuq.files.times.spans import Span, later

Window = tuple[str, Horizon]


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


def _with_own_ids(records: Iterable[Record], timing: Timing, delay: Span) -> Iterator[Record]:
    recent: dict[Window, deque[str]] = defaultdict(lambda: deque(maxlen=128))
    repeats: dict[Window, tuple[str, int]] = {}
    for record in records:
        id, window = str(record.id), (record.stream, record.horizon)
        if timing.ids == "times":
            # A repeated local time is another target, not a revision.
            last, count = repeats.get(window, ("", 0))
            count = count + 1 if last == id else recent[window].count(id) + 1
            recent[window].append(id)
            repeats[window] = id, count
            id += f"#{count}" if count > 1 else ""
        # An outcome settles its id at every horizon, and would come early for some of them.
        if (
            (delay.size or timing.tied)
            and record.horizon is not None
            and record.outcome is not None
        ):
            id += f"@{record.horizon}"
        yield record._replace(id=id)


def in_turn(
    records: Iterable[Record], timing: Timing, delay: Span, tie: Callable[[list[Record]], None]
) -> Iterator[RowEvent]:
    """Each window's `records` are in time order. `tie` hears of those that share a time."""
    if timing.windows == "one" and timing.has_horizons:
        records = (record._replace(horizon=None, ahead=record.horizon) for record in records)
    if timing.ids != "lines":
        records = _with_own_ids(records, timing, delay)
    may_tie = timing.tied or not timing.in_order
    withheld: dict[Window, deque[Record]] = defaultdict(deque)
    for group in _one_time_at_a_time(records) if may_tie else ([record] for record in records):
        first = group[0]
        queue = withheld[first.stream, first.horizon]
        if delay.unit != "step":
            while queue and later(queue[0].time or 0, delay, first.offset) < (first.time or 0):
                yield RowEvent(False, queue.popleft())
        if len(group) > 1:
            tie(group)
            group.sort(key=canonical)
        for record in group:
            yield RowEvent(True, record)
            if record.outcome is not None:
                queue.append(record)
        while delay.unit == "step" and len(queue) > delay.size:
            yield RowEvent(False, queue.popleft())
    for queue in withheld.values():
        yield from (RowEvent(False, record) for record in queue)
