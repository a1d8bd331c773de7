"""Messages from Kafka topics. The bookmark's offsets decide where a start goes on."""

import logging
import math
import time
from functools import partial
from typing import Any

from confluent_kafka import Consumer, KafkaError, TopicPartition

from streamuq.bridge.broker import Access, Delivery
from streamuq.bridge.kafka.clients import Reports, new_client
from streamuq.bridge.kafka.fetching import Fetcher, Key, Mark, mark_of
from streamuq.bridge.kafka.partitions import Record, earliest
from streamuq.bridge.waiting import close_briefly

log = logging.getLogger("streamuq")
_DEFAULTS = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 50,
    "queued.max.messages.kbytes": 16_384,
}
_LONGEST_KEY = 1000
_RECOMMIT_SECONDS = 5.0


class KafkaSource:
    """Takes the messages of Kafka topics, and commits the offsets that are done with."""

    def __init__(self, access: Access, topics: list[str]) -> None:
        self._access, self._topics, self._reports = access, topics, Reports(access)
        defaults = _DEFAULTS | {"group.id": access.name, "on_commit": self._commit_ended}
        self._consumer = new_client(Consumer, access, self._reports, defaults)
        self._fetcher = Fetcher(self._consumer, access, self._reports, topics, {})
        self._marks: dict[Key, Mark] = {}
        self._last_taken: dict[Key, Record] = {}
        self._unacknowledged, self._oldest_taken = 0, 0.0
        # The marks that are done with, and those of the last commit unless it has failed.
        self._acknowledged: dict[Key, Mark] = {}
        self._committed: dict[Key, Mark] = {}
        self._next_commit = 0.0

    def resume(self, position: Any) -> None:
        marks = position.get("offsets", ()) if position else ()
        self._marks = {(topic, number): (offset, digest) for topic, number, offset, digest in marks}
        parts = self._consumer, self._access, self._reports, self._topics
        self._fetcher = Fetcher(*parts, self._marks)
        self._access.waiting.meanwhile(partial(self._fetcher.fetch, 0))

    def take(self, seconds: float) -> Delivery | None:
        if seconds:
            self._fetcher.discover()
        if not (partition := earliest(self._fetcher.partitions.values())):
            self._fetcher.fetch(seconds)
            if not (partition := earliest(self._fetcher.partitions.values())):
                return None
        record = self._last_taken[partition.topic, partition.number] = partition.take()
        if not self._unacknowledged:
            self._oldest_taken = record.time
        self._unacknowledged += 1
        key = record.key and record.key[:_LONGEST_KEY].decode(errors="backslashreplace")
        details = {"partition": partition.number, "offset": record.offset, "key": key or None}
        return Delivery(record.value, partition.topic, partition.route, details)

    def position(self) -> Any:
        self._marks |= {key: mark_of(record) for key, record in self._last_taken.items()}
        self._last_taken.clear()
        return {"offsets": [[*key, *mark] for key, mark in self._marks.items()]}

    def acknowledge(self) -> None:
        assigned = self._fetcher.partitions
        self._acknowledged = {key: mark for key, mark in self._marks.items() if key in assigned}
        self._unacknowledged = 0
        if time.monotonic() >= self._next_commit:
            self._commit()

    def lag(self) -> tuple[int, float]:
        partitions = self._fetcher.partitions.values()
        times = [self._oldest_taken] if self._unacknowledged else []
        # Copying a deque is atomic, and looking into one that may be emptied is not.
        times += [held[0].time for each in partitions if (held := each.records.copy())]
        age = max(time.time() - min(times), 0) if times and min(times) > 0 else 0.0
        return self._unacknowledged + sum(each.lag for each in partitions), age

    def close(self) -> None:
        self._commit()
        close_briefly(self._consumer.close)

    def _commit(self) -> None:
        """Commit without waiting, one at a time. A failure loses nothing, and is made good."""
        if self._acknowledged != self._committed:
            self._committed, self._next_commit = self._acknowledged, math.inf
            offsets = [TopicPartition(*key, mark[0] + 1) for key, mark in self._committed.items()]
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def _commit_ended(self, error: KafkaError | None, partitions: list[TopicPartition]) -> None:
        self._next_commit = 0.0
        if failure := error or next((each.error for each in partitions if each.error), None):
            self._committed, self._next_commit = {}, time.monotonic() + _RECOMMIT_SECONDS
            details = {"cause": self._access.settings.redacted(failure.str())}
            log.warning("the group's offsets could not be committed", extra={"details": details})
