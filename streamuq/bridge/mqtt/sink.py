"""Publishing to MQTT topics at QoS 1."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from streamuq.bridge.broker import Access, Outgoing, Rejection
from streamuq.bridge.mqtt.connection import Connection
from streamuq.bridge.waiting import STEP_SECONDS

# A packet's header, its topic's length, its id and its empty properties.
_FRAMING = 10
# Well below the 65,535 ids that packets can have.
_AT_ONCE = 10_000
_FINAL = ("Packet too large", "Topic name invalid", "Payload format invalid")
_PATIENCE_SECONDS = 10.0
# Mosquitto gives this reason past its `message_size_limit`. The standard does not allow it in a
# PUBACK, so paho would drop the connection and send the message again, for ever.
ReasonCode.names[0x95]["Packet too large"].append(PacketTypes.PUBACK)


class MqttSink:
    """Publishes to MQTT topics at QoS 1."""

    def __init__(self, access: Access) -> None:
        self._access, self._connection = access, Connection(access, lasting=False)
        self._answers: dict[int, ReasonCode | None] = {}
        self._connection.client.on_publish = self._published
        self._connection.client.on_unsubscribe = self._unsubscribed
        self._connection.start(access.peer.back)

    def publish(self, messages: Sequence[Outgoing]) -> list[Rejection]:
        rejections: list[Rejection] = []
        for start in range(0, len(messages), _AT_ONCE):
            unsure = messages[start : start + _AT_ONCE]
            while unsure:
                unsure = self._attempt(unsure, rejections)
        return rejections

    def close(self) -> None:
        self._connection.close()

    def _attempt(self, messages: Sequence[Outgoing], rejections: list[Rejection]) -> list[Outgoing]:
        """Publish messages, and add to the `rejections`.

        If the connection broke, it returns the others: a broker that was killed may have lost
        what it had just acknowledged.
        """
        connection, client = self._connection, self._connection.client
        self._wait(lambda: connection.is_up)
        epoch, sent = connection.epoch, dict[int, Outgoing]()
        answers = self._answers = {}
        for message in messages:
            topic = self._access.address.topic_for(message.kind, message.stream)
            if len(topic.encode()) >= 2**16:
                rejections.append(Rejection(message, "its topic is too long", True))
            elif len(message.payload) + len(topic.encode()) + _FRAMING > connection.largest_packet:
                rejections.append(Rejection(message, "it is too large for the broker", True))
            else:
                sent[client.publish(topic, message.payload, qos=1).mid] = message
        # paho sends these again on a new connection.
        self._wait(lambda: len(answers) >= len(sent) and sent.keys() <= answers.keys())
        # Mosquitto acknowledges first and saves then. It answers a later packet only after that.
        _, barrier = client.unsubscribe(self._access.name)
        self._wait(lambda: barrier in answers or connection.epoch != epoch)
        for mid in list(sent):
            if (reason := answers[mid]) is not None and reason.is_failure:
                cause = f"the broker rejected a message: {reason}"
                rejections.append(Rejection(sent.pop(mid), cause, str(reason) in _FINAL))
        return [] if connection.epoch == epoch else list(sent.values())

    def _wait(self, is_done: Callable[[], bool]) -> None:
        began = time.monotonic()
        while True:
            with self._connection.changed:
                if self._connection.changed.wait_for(is_done, STEP_SECONDS):
                    return
            self._access.waiting.check()
            if self._connection.is_up and time.monotonic() > began + _PATIENCE_SECONDS:
                self._access.peer.away("the broker does not answer")

    def _published(self, _client: Any, _data: Any, mid: int, reason: ReasonCode, _: Any) -> None:
        self._answer(mid, reason)

    def _unsubscribed(self, _client: Any, _data: Any, mid: int, _reasons: Any, _: Any) -> None:
        self._answer(mid, None)

    def _answer(self, mid: int, reason: ReasonCode | None) -> None:
        with self._connection.changed:
            self._answers[mid] = reason
            self._connection.changed.notify_all()
