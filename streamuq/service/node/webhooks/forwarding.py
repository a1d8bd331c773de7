"""One shard sends a cluster's grouped messages. The others pass their alerts on to it.

1. A shard keeps an alert in its stored queue, and offers it with each answer to a gateway.
2. The gateway carries the offers to the sending shard, which takes each number once.
3. That shard names the last number that it has stored, and only then the first lets go of it.

Any step can be repeated, by any gateway. After a restart an alert may be taken twice.
"""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

from streamuq.service.node.webhooks.queue import AlertQueue
from streamuq.service.node.webhooks.webhook import Webhook
from streamuq.service.protocol.wire import Message

SENDING_SHARD = 0
_MOST_OFFERED = 1000
# The last number that was taken, by the name of the queue that offered it.
Taken = dict[str, int]


class Offer(NamedTuple):
    """A queue's numbered alerts, as one shard offers them to the one that sends."""

    note: str  # of the webhook
    queue: str
    alerts: list[tuple[int, Message]]
    tick_seconds: float


class Forwarder:
    """Stands where the webhook's sender would. Mutes are left to the sending shard."""

    def __init__(self, webhook: Webhook, earlier: Sequence[Message]) -> None:
        self.webhook, self.changes = webhook, 0
        self._queue, self._name = AlertQueue(), secrets.token_hex(8)
        for alert in earlier:
            self._queue.put(alert, 0.0)

    def queued(self) -> list[Message]:
        return self._queue.alerts()

    def status(self) -> Message:
        idle = {"muted": 0, "failures": 0, "failing": False, "last_error": None}
        return {"queued": len(self._queue), "dropped": self._queue.dropped, **idle}

    def put(self, alert: Message, tick_seconds: float = 0.0) -> None:
        self._queue.put(alert, 0.0)
        self.changes += 1

    def offer(self, tick_seconds: float) -> Offer:
        return Offer(self.webhook.note, self._name, self._queue.oldest(_MOST_OFFERED), tick_seconds)

    def forget(self, taken: Taken) -> None:
        self.changes += self._queue.remove_until(taken.get(self._name, 0))
