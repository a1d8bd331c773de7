"""Messages from MQTT topics, in a session that the broker keeps while the bridge is away."""

import logging
import threading
import time
from collections import deque
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTMessage, topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from streamuq.bridge.broker import Access, Delivery
from streamuq.bridge.mqtt.connection import IN_FLIGHT, Connection
from streamuq.bridge.mqtt.redelivery import Redeliveries

log = logging.getLogger("streamuq")
# Beyond this the socket is left unread. A broker bounds only what it sends at QoS 1.
_HELD_BYTES, _OVERHEAD = 32 * 2**20, 1000
_SUBSCRIBING_SECONDS = 2.0


class _Arrival(NamedTuple):
    """A received message, with the connection that it came on and its time of arrival."""

    message: MQTTMessage
    epoch: int
    is_resumed: bool
    time: float


class MqttSource:
    """Takes the messages of MQTT topics, in a session that the broker keeps.

    It subscribes at once, so that the broker keeps messages even before the service is there.
    """

    def __init__(self, access: Access, topics: list[str]) -> None:
        self._access, self._topics = access, topics
        self._connection = connection = Connection(access, lasting=True)
        self._redeliveries = Redeliveries(2 * IN_FLIGHT)
        self._arrived: deque[_Arrival] = deque()
        self._taken: list[_Arrival] = []
        self._held, self._is_closing, self._has_warned = 0, False, False
        self._answered = threading.Event()
        connection.client.on_message = self._received
        connection.client.on_subscribe = self._subscribed
        connection.start(lambda: connection.client.subscribe([(topic, 1) for topic in topics]))
        # So that what is published once the bridge says that it has started is kept.
        deadline = time.monotonic() + _SUBSCRIBING_SECONDS
        while not (self._answered.wait(0.01) or access.peer.is_away or time.monotonic() > deadline):
            pass

    def resume(self, position: Any) -> None:
        self._redeliveries = Redeliveries(2 * IN_FLIGHT, (position or {}).get("marks", b""))

    def take(self, seconds: float) -> Delivery | None:
        with self._connection.changed:
            if not self._connection.changed.wait_for(lambda: self._arrived, seconds):
                return None
            self._taken.append(arrival := self._arrived.popleft())
            self._held -= len(arrival.message.payload) + _OVERHEAD
            self._connection.changed.notify_all()
        message, epoch, is_resumed, _ = arrival
        topic, payload, skipped = message.topic, bytes(message.payload), None
        routes = (
            k for k, own in enumerate(self._topics) if own == topic or topic_matches_sub(own, topic)
        )
        route = next(routes, None)
        if message.qos and self._redeliveries.is_repeat(
            epoch, is_resumed, message.mid, topic, payload
        ):
            skipped = "redelivered"
        elif message.retain:
            # It is older than the subscription, and comes again with each connection.
            skipped = "retained"
        elif route is None:
            # The session still has a subscription from a start with other flags.
            skipped = "other_topic"
        elif not (message.qos or self._has_warned):
            self._has_warned = True
            text = "messages come at QoS 0, and can be lost; publish them at QoS 1"
            log.warning(text, extra={"details": {"topic": topic}})
        return Delivery(payload, topic, route or 0, {}, skipped)

    def position(self) -> Any:
        return {"marks": self._redeliveries.saved()}

    def acknowledge(self) -> None:
        with self._connection.changed:
            for message, epoch, _, _ in self._taken:
                # On a later connection, the id may be another message's.
                if epoch == self._connection.epoch:
                    self._connection.client.ack(message.mid, message.qos)
            self._taken = []

    def lag(self) -> tuple[int, float]:
        with self._connection.changed:
            oldest = next(iter(self._taken or self._arrived), None)
            count = len(self._taken) + len(self._arrived)
        return count, time.monotonic() - oldest.time if oldest else 0.0

    def close(self) -> None:
        with self._connection.changed:
            self._is_closing = True
            self._connection.changed.notify_all()
        self._connection.close()

    def _received(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        """Queue a message. It blocks paho's thread while too many bytes are held."""
        connection = self._connection
        with connection.changed:
            connection.changed.wait_for(lambda: self._held < _HELD_BYTES or self._is_closing)
            arrival = _Arrival(message, connection.epoch, connection.is_resumed, time.monotonic())
            self._arrived.append(arrival)
            self._held += len(message.payload) + _OVERHEAD
            connection.changed.notify_all()

    def _subscribed(
        self, _client: Any, _data: Any, _mid: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        if failure := next((reason for reason in reasons if reason.is_failure), None):
            self._access.peer.away(f"the broker refused the subscription: {failure}")
        else:
            self._access.peer.back()
            log.info("subscribed", extra={"details": {"topics": self._topics}})
        self._answered.set()
