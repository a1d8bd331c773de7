"""The fetched messages of each partition, and their merging by time.

A consumer hands over long runs of one partition. In a backlog, outcomes would then come thousands
of messages before or after their forecasts, and expire.
"""

import time
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

# What a message costs to hold, beyond its value.
_OVERHEAD = 400
# A partition that is behind and delivers nothing holds up the others for this long.
_PATIENCE_SECONDS = 10.0


class Record(NamedTuple):
    """A fetched Kafka message."""

    time: float
    offset: int
    key: bytes | None
    value: bytes


class Partition:
    """One partition's messages that were fetched and not yet taken."""

    def __init__(self, topic: str, number: int, route: int) -> None:
        self.topic, self.number, self.route = topic, number, route
        self.records: deque[Record] = deque()
        self.size = 0
        # The offset up to which it has been fetched, and the broker's last known end.
        self.fetched: int | None = None
        self.end = -1
        self.paused = False
        self._awaited_since: float | None = None

    def put(self, record: Record) -> None:
        self.records.append(record)
        self.size += _size(record)
        self.fetched, self._awaited_since = record.offset + 1, None

    def take(self) -> Record:
        self.size -= _size(record := self.records.popleft())
        return record

    @property
    def lag(self) -> int:
        unfetched = 0 if self.fetched is None else max(self.end - self.fetched, 0)
        return len(self.records) + unfetched

    def is_awaited(self) -> bool:
        """Whether it has messages at the broker, none at hand, and has not taken too long."""
        if self.records or (self.fetched is not None and self.fetched >= self.end):
            self._awaited_since = None
            return False
        self._awaited_since = self._awaited_since or time.monotonic()
        return time.monotonic() < self._awaited_since + _PATIENCE_SECONDS


def earliest(partitions: Iterable[Partition]) -> Partition | None:
    """The partition whose next message is the oldest, if that is known. Forecasts win a tie."""
    ready, is_known = [], True
    for partition in partitions:
        if partition.is_awaited():
            is_known = False
        elif partition.records:
            ready.append(partition)
    if not (ready and is_known):
        return None
    return min(ready, key=lambda each: (each.records[0].time, each.route))


def _size(record: Record) -> int:
    return len(record.value) + len(record.key or b"") + _OVERHEAD
