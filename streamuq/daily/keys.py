"""Naming rows by their stream and their times, and not by where they stand."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from streamuq.engine.events import Horizon
from streamuq.files.records import Record, Timing
from streamuq.schedule.ids import numbered, time_id


class Key(NamedTuple):
    """A row as its table gives it. `repeat` counts the rows that agree in all the rest."""

    stream: str
    target: float | None
    issued: float | None
    horizon: Horizon
    repeat: int

    @property
    def moment(self) -> float:
        """The issue time if the table has one, and else the time that the row is for."""
        return (self.target if self.issued is None else self.issued) or 0.0


Rows = dict[Key, Record]


def identified(records: Iterable[Record], timing: Timing) -> Iterator[tuple[Key, Record]]:
    """Give each record its key, and an id that follows from its times."""
    counts: Counter[tuple[Any, ...]] = Counter()
    for record in records:
        key = record.stream, record.target, record.issued, record.horizon
        counts[key] += 1
        if record.target is not None and timing.ids != "given":
            id = time_id(timing, record.target, record.issued, record.horizon)
            record = record._replace(id=numbered(id, counts[key]))
        yield Key(*key, counts[key]), record
