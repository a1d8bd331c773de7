"""The streams that are in the store alone. Their snapshots hold all of their events."""

from collections import Counter
from collections.abc import Iterator

from streamuq.engine.events import Message
from streamuq.store.cards import Card, due_before, has_alerts


class IdleStreams:
    """The cards of the streams that are not in memory, and a count of their firing alerts."""

    def __init__(self) -> None:
        self.cards: dict[str, bytes] = {}
        self.alert_kinds: Counter[str] = Counter()

    def add(self, name: str, card: bytes) -> None:
        self.cards[name] = card
        self.alert_kinds.update(alert["kind"] for alert in _firing(card))

    def discard(self, name: str) -> None:
        if card := self.cards.pop(name, None):
            self.alert_kinds.subtract(alert["kind"] for alert in _firing(card))

    def maybe_overdue(self, now: float) -> list[str]:
        limit = due_before(now)
        return [name for name, card in self.cards.items() if card < limit]

    def firing(self) -> Iterator[Message]:
        for card in self.cards.values() if self.alert_kinds.total() else ():
            yield from _firing(card)


def _firing(card: bytes) -> list[Message]:
    return Card.decoded(card).firing if has_alerts(card) else []
