"""Records as the events that a live producer would have sent."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from datetime import timedelta

from streamuq.engine.events import Horizon, Message
from streamuq.files.records import Record

# A number of pairs, or a length of time.
Delay = int | timedelta


def _event(kind: str, record: Record) -> tuple[Record, Message]:
    event: Message = {"type": kind, "stream": record.stream, "id": record.id}
    if kind == "pair":
        event |= {"forecast": record.forecast, "outcome": record.outcome}
    else:
        event["value"] = record.forecast if kind == "forecast" else record.outcome
    if record.members and kind != "outcome":
        event["members"] = record.members
    if record.features is not None and kind != "outcome":
        event["features"] = record.features
    if record.horizon is not None:
        event["horizon"] = record.horizon
    if record.time is not None:
        event["time"] = record.time
    return record, event


def is_known(oldest: Record, withheld: int, new: Record, delay: Delay) -> bool:
    """Whether the oldest of a window's withheld outcomes is known when `new` is forecast."""
    if isinstance(delay, int):
        return withheld > delay
    assert oldest.time is not None
    assert new.time is not None
    return new.time - oldest.time > delay.total_seconds()


class Withholding:
    """Each forecast is issued with its window's outcomes of the last `delay` still unknown."""

    def __init__(self, delay: Delay) -> None:
        self._delay = delay
        self._withheld: dict[tuple[str, Horizon], deque[Record]] = defaultdict(deque)

    def events(self, record: Record) -> Iterator[tuple[Record, Message]]:
        queue, delay = self._withheld[record.stream, record.horizon], self._delay
        while queue and is_known(queue[0], len(queue), record, delay):
            yield _event("outcome", queue.popleft())
        yield _event("forecast", record)
        if record.outcome is not None:
            queue.append(record)
            if isinstance(delay, int) and len(queue) > delay:
                yield _event("outcome", queue.popleft())

    def rest(self) -> Iterator[tuple[Record, Message]]:
        return (_event("outcome", record) for queue in self._withheld.values() for record in queue)


def as_live(records: Iterable[Record], delay: Delay) -> Iterator[tuple[Record, Message]]:
    withholding = Withholding(delay)
    for record in records:
        yield from withholding.events(record)
    yield from withholding.rest()


def as_history(records: Iterable[Record]) -> Iterator[tuple[Record, Message]]:
    return (_event("pair", record) for record in records if record.outcome is not None)
