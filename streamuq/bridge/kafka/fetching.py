"""A consumer that reads every partition of some topics, within a bound on memory.

It assigns the partitions to itself and joins no group. So a start waits for no rebalance, and a
long wait for the service does not cost it its partitions.
"""

import contextlib
import logging
import time
from hashlib import blake2b
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_STORED,
    Consumer,
    KafkaException,
    TopicPartition,
)

from streamuq.bridge.broker import Access
from streamuq.bridge.kafka.clients import Reports
from streamuq.bridge.kafka.partitions import Partition, Record

log = logging.getLogger("streamuq")
Key = tuple[str, int]
# The offset and the digest of the last message that was taken from a partition.
Mark = tuple[int, bytes]
_HELD_BYTES = 32 * 2**20
_RECORDS_A_FETCH = 500
_METADATA_SECONDS, _METADATA_TIMEOUT = 5.0, 2.0


def mark_of(record: Record) -> Mark:
    return record.offset, blake2b(b"%f " % record.time + record.value, digest_size=8).digest()


class Fetcher:
    """Fetches the messages of every partition of some topics.

    It goes on behind the `marks`. A partition with none starts at the group's offset.
    """

    def __init__(
        self,
        consumer: Consumer,
        access: Access,
        reports: Reports,
        topics: list[str],
        marks: dict[Key, Mark],
    ) -> None:
        self._consumer, self._access, self._reports = consumer, access, reports
        self._topics, self._expected = topics, dict(marks)
        self.partitions: dict[Key, Partition] = {}
        self._next_discovery = 0.0

    def discover(self) -> None:
        """Now and then, look whether the broker is there and has new partitions."""
        if time.monotonic() < self._next_discovery:
            return
        problems = [cause for topic in self._topics if (cause := self._discover(topic))]
        if problems:
            self._access.peer.away(problems[0])
        else:
            self._access.peer.back()
        self._next_discovery = time.monotonic() + _METADATA_SECONDS / (10 if problems else 1)

    def fetch(self, seconds: float) -> None:
        """Move what librdkafka has into the partitions, waiting so long for the first."""
        message = self._consumer.poll(seconds)
        for count in range(_RECORDS_A_FETCH, 0, -1):
            if message is None:
                break
            self._put(message)
            is_full = count == 1 or len(message) > _HELD_BYTES // _RECORDS_A_FETCH
            message = None if is_full else self._consumer.poll(0)
        self._reports.raise_if_fatal()
        for key, partition in self.partitions.items():
            place = TopicPartition(*key)
            with contextlib.suppress(KafkaException):
                partition.end = self._consumer.get_watermark_offsets(place, cached=True)[1]
            share = _HELD_BYTES // len(self.partitions)
            if not partition.paused and partition.size > share:
                self._consumer.pause([place])
                partition.paused = True
            elif partition.paused and partition.size <= share // 2:
                self._consumer.resume([place])
                partition.paused = False

    def _discover(self, topic: str) -> str | None:
        """Start reading a topic's new partitions. Returns why that failed, if it did."""
        try:
            found = self._consumer.list_topics(topic, _METADATA_TIMEOUT).topics[topic]
        except KafkaException:
            self.fetch(0)
            return self._reports.last_error
        if found.error:
            return f"{topic}: {found.error.str()}"
        new = [(topic, n) for n in sorted(found.partitions) if (topic, n) not in self.partitions]
        if new:
            route = self._topics.index(topic)
            # A new dict, since the metrics' thread may be reading the old one.
            self.partitions = self.partitions | {key: Partition(*key, route) for key in new}
            offsets = {key: self._expected.get(key, (OFFSET_STORED,))[0] for key in new}
            self._consumer.incremental_assign([TopicPartition(*k, offsets[k]) for k in new])
        return None

    def _put(self, message: Any) -> None:
        """Take what the consumer gave: an error, the end of a partition, or a record."""
        key, error = (message.topic(), message.partition()), message.error()
        if error and error.name() != "_PARTITION_EOF":
            self._reports.error(error)
            self._access.peer.away(self._reports.last_error)
        elif error:
            self.partitions[key].fetched = message.offset()
            self._check_start(key, message.offset(), None)
        else:
            moment, value = message.timestamp()[1] / 1000, message.value() or b""
            record = Record(moment, message.offset(), message.key(), value)
            if self._check_start(key, record.offset, record):
                self.partitions[key].put(record)

    def _check_start(self, key: Key, offset: int, record: Record | None) -> bool:
        """Whether a record is new. A partition's first should be the one that was taken last."""
        expected = self._expected.pop(key, None)
        if expected is None or offset > expected[0]:
            return True
        if record and mark_of(record) == expected:
            self.partitions[key].fetched = offset + 1
            return False
        details = {"topic": key[0], "partition": key[1]}
        log.warning(
            "the topic was made anew, and is read from its start", extra={"details": details}
        )
        if offset < expected[0]:
            # librdkafka has gone back by itself.
            return True
        self._consumer.seek(TopicPartition(*key, OFFSET_BEGINNING))
        self.partitions[key].fetched = None
        return False
