"""The latest publications, from which a subscriber can catch up."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

_PER_REQUEST = 200
# What a message costs to keep, beyond its body; and a topic.
_OVERHEAD, _TOPIC = 100, 700


class History:
    """The latest publications, up to `limit` bytes over all topics. The oldest go first."""

    def __init__(self, limit: int) -> None:
        self._limit, self._bytes = limit, 0
        self._topics: dict[bytes, deque[tuple[int, bytes]]] = {}
        self._order: deque[bytes] = deque()

    def add(self, topic: bytes, seq: int, body: bytes) -> None:
        if topic not in self._topics:
            self._topics[topic], self._bytes = deque(), self._bytes + _TOPIC
        self._topics[topic].append((seq, body))
        self._order.append(topic)
        self._bytes += len(body) + _OVERHEAD
        while self._bytes > self._limit:
            oldest = self._order.popleft()
            self._bytes -= len(self._topics[oldest].popleft()[1]) + _OVERHEAD
            if not self._topics[oldest]:
                del self._topics[oldest]
                self._bytes -= _TOPIC

    def after(self, topic: bytes, seq: int) -> list[bytes]:
        later = (body for number, body in self._topics.get(topic, ()) if number > seq)
        return list(islice(later, _PER_REQUEST))

    def newest_first(self, topic: bytes) -> Iterator[bytes]:
        return (body for _, body in reversed(self._topics.get(topic, ())))

    def forget(self, topics: set[bytes]) -> None:
        for topic in topics & self._topics.keys():
            self._bytes -= _TOPIC + sum(len(b) + _OVERHEAD for _, b in self._topics.pop(topic))
        self._order = deque(topic for topic in self._order if topic not in topics)
