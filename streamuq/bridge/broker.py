"""What the bridge needs of a broker, of whichever kind."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from streamuq.bridge.addresses import Address
from streamuq.bridge.metrics import Peer
from streamuq.bridge.settings import BrokerSettings
from streamuq.bridge.waiting import Waiting


class Access(NamedTuple):
    """What a source or a sink is made from. `name` is the client's name at the broker."""

    address: Address
    settings: BrokerSettings
    name: str
    peer: Peer
    waiting: Waiting


class Delivery(NamedTuple):
    """A message from a topic."""

    payload: bytes
    topic: str
    # Which of the source's topics it came by.
    route: int
    # Kafka's key, partition and offset.
    details: dict[str, Any]
    # Why it holds no news and is only to be acknowledged, if so.
    skipped: str | None = None


class Outgoing(NamedTuple):
    """A message to publish, with its type and its stream."""

    kind: str
    stream: str
    payload: bytes


class Rejection(NamedTuple):
    """A message that a broker would not take. It is `final` if no later attempt can succeed."""

    message: Outgoing
    cause: str
    final: bool


class Source(Protocol):
    """The topics that the bridge reads, on a broker of either kind."""

    def resume(self, position: Any) -> None:
        """Go on behind an earlier `position`, or None. It is called before the first `take`."""

    def take(self, seconds: float) -> Delivery | None:
        """The next message, if one comes in time."""

    def position(self) -> Any:
        """Plain values by which all that was taken is known when it is delivered again."""

    def acknowledge(self) -> None:
        """Tell the broker that all that was taken is done with."""

    def lag(self) -> tuple[int, float]:
        """How many messages are not acknowledged, and the oldest's age. Any thread may ask."""

    def close(self) -> None: ...


class Sink(Protocol):
    """A topic to which the bridge publishes, on a broker of either kind."""

    def publish(self, messages: Sequence[Outgoing]) -> list[Rejection]:
        """Wait until the broker has taken or rejected each message."""

    def close(self) -> None: ...
