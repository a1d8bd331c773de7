"""librdkafka's mock cluster in a process of its own. It is no real Kafka broker.

It makes topics by itself, with four partitions, and keeps about 5 MB of each.
"""

import subprocess
import sys
import threading
from collections.abc import Iterable

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from simulators.processes.brokers import Broker, Heard

PARTITIONS = 4
# It ends with its standard input, and so with its parent.
_SCRIPT = """
import sys, confluent_kafka
cluster = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
[broker] = cluster.list_topics(timeout=30).brokers.values()
print(broker.port, flush=True)
sys.stdin.read()
"""


class KafkaMock(Broker):
    scheme = "kafka"

    def __init__(self) -> None:
        super().__init__()
        pipe = subprocess.PIPE
        self.process = subprocess.Popen([sys.executable, "-c", _SCRIPT], stdin=pipe, stdout=pipe)
        assert self.process.stdout is not None
        self.port = int(self.process.stdout.readline())
        self._config = {"bootstrap.servers": f"127.0.0.1:{self.port}", "log_level": 0}
        self._producer = Producer(self._config | {"enable.idempotence": True})

    def publish(self, topic: str, messages: Iterable[tuple[str, bytes]]) -> None:
        for key, payload in messages:
            self._producer.produce(topic, payload, key)
        if self._producer.flush(60):
            raise RuntimeError("the mock cluster did not take the messages")

    def listen(self, topic: str) -> list[Heard]:
        self._producer.list_topics(topic, 30)
        consumer = self._consumer("listener")
        consumer.assign([TopicPartition(topic, k, OFFSET_BEGINNING) for k in range(PARTITIONS)])
        heard, done = list[Heard](), threading.Event()

        def receive() -> None:
            while not done.is_set():
                for message in consumer.consume(500, 0.02):
                    if not message.error():
                        heard.append(Heard((message.key() or b"").decode(), message.value() or b""))
            consumer.close()

        thread = threading.Thread(target=receive, daemon=True)
        thread.start()
        self.clients.callback(thread.join)
        self.clients.callback(done.set)
        return heard

    def committed(self, group: str, topic: str) -> int:
        """How many of a topic's messages a group has acknowledged."""
        consumer = self._consumer(group)
        try:
            places = consumer.committed([TopicPartition(topic, k) for k in range(PARTITIONS)], 30)
        finally:
            consumer.close()
        return sum(max(place.offset, 0) for place in places)

    def _consumer(self, group: str) -> Consumer:
        own = {"group.id": group, "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        return Consumer(self._config | own | {"auto.offset.reset": "earliest"})
