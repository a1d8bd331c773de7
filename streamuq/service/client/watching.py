"""The subscriptions that only `watch` needs. They are not public."""

from collections.abc import Iterable

from streamuq.service.client.client import AsyncClient, AsyncSubscription
from streamuq.service.client.patterns import Patterns
from streamuq.service.client.requester import MonitoredSocket, Steps, drive_async
from streamuq.service.client.subscriber import Names, Subscriber, reachable, subscribed_socket
from streamuq.service.protocol import sockets


class LossySubscription:
    """A subscription that loses what the socket drops: a table that caught up would fall behind."""

    def __init__(self, connection: MonitoredSocket) -> None:
        self._connection = connection
        self._extra: set[bytes] = set()

    def set_extra_topics(self, topics: set[bytes]) -> None:
        for topic in self._extra - topics:
            self._connection.socket.unsubscribe(topic)
        for topic in topics - self._extra:
            self._connection.socket.subscribe(topic)
        self._extra = topics

    def take(self) -> tuple[str, bytes] | None:
        """The stream and the encoded body of a message that has arrived, if any."""
        if frames := sockets.receive(self._connection.socket):
            return frames[0][:-1].decode().partition("/")[2], frames[-1]
        # Unread, the reports of reconnections would pile up.
        self._connection.events()
        return None

    def close(self) -> None:
        self._connection.close()


class WatchClient(AsyncClient):
    """An `AsyncClient` with the further subscriptions that `watch` needs."""

    async def subscribe_matching(self, patterns: Patterns, types: Names) -> AsyncSubscription:
        """Follow the streams that match the patterns, now or later."""
        subscriber = Subscriber(self._new_requester(), self._publish, patterns, types, None)
        await drive_async(subscriber.start())
        return AsyncSubscription(subscriber)

    async def subscribe_lossy(self, topics: Iterable[bytes]) -> LossySubscription:
        """Follow some topics, without catching up on losses. It is live when this returns."""
        return LossySubscription(await drive_async(self._subscribing(topics)))

    def _subscribing(self, topics: Iterable[bytes]) -> Steps[MonitoredSocket]:
        requester = self._new_requester()
        try:
            reply = yield from requester.ask({"type": "subscription"})
            publish = self._publish or reachable(reply["publish"], requester.address)
            return (yield from subscribed_socket(requester, publish, topics))
        finally:
            requester.close()
