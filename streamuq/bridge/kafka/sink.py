"""Publishing to a Kafka topic, keyed by stream."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from streamuq.bridge.broker import Access, Outgoing, Rejection
from streamuq.bridge.kafka.clients import Reports, new_client
from streamuq.bridge.waiting import STEP_SECONDS

_DEFAULTS = {
    "acks": "all",
    # Retries then keep their order, and are written once.
    "enable.idempotence": True,
    "message.timeout.ms": 0,
    # As Java's producers do, so that a stream has the same partition in topics of one size.
    "partitioner": "murmur2_random",
}
_TOO_LARGE = ("MSG_SIZE_TOO_LARGE", "RECORD_LIST_TOO_LARGE")
_PATIENCE_SECONDS = 3.0


class KafkaSink:
    """Publishes to a Kafka topic, keyed by stream."""

    def __init__(self, access: Access) -> None:
        self._access, self._reports = access, Reports(access)
        self._producer = new_client(Producer, access, self._reports, _DEFAULTS)
        self._rejections: list[Rejection] = []
        access.waiting.meanwhile(partial(self._producer.poll, 0))

    def publish(self, messages: Sequence[Outgoing]) -> list[Rejection]:
        self._rejections = []
        for message in messages:
            try:
                self._produce(message)
            except BufferError:
                self._flush()
                self._produce(message)
        self._flush()
        return self._rejections

    def close(self) -> None:
        """Drop what is unsent, which the next start publishes."""
        self._producer.purge(blocking=False)
        self._producer.poll(0)

    def _produce(self, message: Outgoing) -> None:
        topic, report = self._access.address.topic, partial(self._delivered, message)
        try:
            self._producer.produce(topic, message.payload, message.stream, on_delivery=report)
        except KafkaException as error:
            report(error.args[0], None)

    def _delivered(self, message: Outgoing, error: KafkaError | None, _: Any) -> None:
        if error:
            cause = self._access.settings.redacted(error.str())
            self._rejections.append(Rejection(message, cause, error.name() in _TOO_LARGE))

    def _flush(self) -> None:
        began = time.monotonic()
        while self._producer.flush(STEP_SECONDS):
            self._access.waiting.check()
            if time.monotonic() > began + _PATIENCE_SECONDS:
                self._access.peer.away(self._reports.last_error)
        self._reports.raise_if_fatal()
