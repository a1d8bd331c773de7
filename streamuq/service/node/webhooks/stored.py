"""The webhooks' queues among a journal's notes."""

from collections.abc import Sequence
from typing import NamedTuple

from streamuq.service.node.webhooks.webhook import FIRING_SUFFIX, Webhook
from streamuq.service.protocol.wire import Message
from streamuq.store.journal import Journal


class Stored(NamedTuple):
    """A webhook's alerts as the store holds them: the unsent ones, and those that it repeats."""

    queued: list[Message]
    firing: list[Message]


def note(journal: Journal, name: str, stored: Stored) -> None:
    journal.note(name, stored.queued)
    if stored.firing or name + FIRING_SUFFIX in journal.notes:
        journal.note(name + FIRING_SUFFIX, stored.firing or None)


def read(journal: Journal, name: str) -> Stored:
    return Stored(journal.notes.get(name, []), journal.notes.get(name + FIRING_SUFFIX, []))


def follow_routes(journal: Journal, webhooks: Sequence[Webhook]) -> None:
    """Move stored alerts to the queues of today's routes.

    A queue's name changes with its route. What it held goes to the receiver's new queues.
    """
    current = {webhook.note for webhook in webhooks}
    former = [n for n in journal.notes if n not in current and not n.endswith(FIRING_SUFFIX)]
    emptied = set()
    for webhook in webhooks:
        if webhook.note in journal.notes:
            continue
        if names := [name for name in former if name.startswith(webhook.receiver)]:
            earlier = [read(journal, name) for name in names]
            queued = [alert for each in earlier for alert in each.queued if webhook.wants(alert)]
            firing = [alert for each in earlier for alert in each.firing if webhook.wants(alert)]
            note(journal, webhook.note, Stored(queued, firing))
            emptied.update(names)
    for name in emptied:
        journal.note(name, None)
        journal.note(name + FIRING_SUFFIX, None)
