"""All of a node's webhooks: which gets an alert, the mutes, and when queues are stored."""

import time
from collections.abc import Iterable, Sequence
from itertools import chain

from streamuq._checks import text
from streamuq.engine.core import Core
from streamuq.engine.events import required
from streamuq.service.node.webhooks import mutes, stored
from streamuq.service.node.webhooks.forwarding import Forwarder, Offer, Taken
from streamuq.service.node.webhooks.mutes import Mute
from streamuq.service.node.webhooks.sender import WebhookSender
from streamuq.service.node.webhooks.trial import Trial
from streamuq.service.node.webhooks.webhook import Webhook
from streamuq.service.protocol.wire import Message
from streamuq.store.journal import Journal

_REVIEW_SECONDS = 30.0
_MOST_TRIALS = 16


def tick_seconds(core: Core) -> float:
    """How often a node looks for silence."""
    return 1 + len(core.streams) / 2000 + len(core.idle) / 50_000


class Notifier:
    """Hands a node's alerts to its webhooks.

    One that `forwards` leaves its grouped messages to another shard.
    """

    def __init__(
        self, journal: Journal, core: Core, webhooks: Sequence[Webhook], forwards: bool
    ) -> None:
        self._journal, self._core, self._forwards = journal, core, forwards
        self._webhooks = webhooks
        self._hooks: dict[str, WebhookSender | Forwarder] = {}
        self.mutes: list[Mute] = []
        # Until `start`, alerts come from a replay, and follow those that were stored.
        self._replayed: list[Message] | None = []
        self._alerted: set[str] = set()
        self._stored_changes: dict[str, int] = {}
        self._review_at = 0.0
        self._trials: dict[str, Trial] = {}
        self._taken: Taken = {}
        self.taken: Taken = {}  # and stored

    def start(self) -> None:
        kept = (Mute(**mute) for mute in self._journal.notes.get(mutes.NOTE, []))
        self.mutes = [mute for mute in kept if mute.until > time.time()]
        self.set_webhooks(self._webhooks)
        replayed, self._replayed = self._replayed or [], None
        for alert in replayed:
            self.put(alert)

    def stop(self) -> None:
        for sender in self._senders():
            sender.stop()

    def set_webhooks(self, webhooks: Sequence[Webhook]) -> None:
        """Change to these webhooks.

        Those that stay go on undisturbed. The queue of one that goes stays in the store.
        """
        wanted = {webhook.note: webhook for webhook in webhooks}
        for name in self._hooks.keys() - wanted.keys():
            if isinstance(hook := self._hooks[name], WebhookSender):
                hook.stop()
            self._note(name)
        stored.follow_routes(self._journal, list(wanted.values()))
        self._hooks = {name: self._hook(webhook) for name, webhook in wanted.items()}
        self._stored_changes = {name: self._stored_changes.get(name, -1) for name in wanted}
        self._webhooks, self._review_at = list(wanted.values()), 0.0

    def put(self, alert: Message) -> None:
        if self._replayed is not None:
            if self._webhooks:
                self._replayed.append(alert)
            return
        for hook in self._hooks.values():
            if hook.webhook.wants(alert):
                self._alerted.add(alert["stream"])
                hook.put(alert, tick_seconds(self._core))

    def housekeep(self) -> None:
        if any(mute.until <= time.time() for mute in self.mutes):
            self.set_mutes([mute for mute in self.mutes if mute.until > time.time()])
        self._review_repeats()
        for sender in self._senders():
            sender.end_waves()

    def set_mutes(self, wanted: list[Mute]) -> None:
        self.mutes = wanted
        for sender in self._senders():
            sender.set_mutes(wanted)

    def store(self) -> None:
        """Store the queues with the streams that filled them, so a replay adds nothing twice."""
        changes = {name: hook.changes for name, hook in self._hooks.items()}
        if changes != self._stored_changes:
            for name, count in changes.items():
                if count != self._stored_changes[name]:
                    self._note(name)
            self._journal.save_now({name: self._core.find(name) for name in self._alerted})
            self._stored_changes, self._alerted = changes, set()
            self.taken = dict(self._taken)

    def note_queues(self, coming: Sequence[Message] = ()) -> None:
        """Have them stored with the next snapshots, as they will be with the `coming` alerts."""
        for name in self._hooks:
            self._note(name, coming)

    def offers(self) -> list[Offer]:
        offers = (each.offer(tick_seconds(self._core)) for each in self._forwarders())
        return [offer for offer in offers if offer.alerts]

    def exchange(self, offers: Iterable[Offer], taken: Taken) -> None:
        """Take other shards' alerts, or let go of those that the sending shard has taken."""
        for forwarder in self._forwarders():
            forwarder.forget(taken)
        for offer in offers:
            # During a reload, one shard knows of a new webhook before another.
            if hook := self._hooks.get(offer.note):
                for number, alert in offer.alerts:
                    if number > self._taken.get(offer.queue, 0):
                        hook.put(alert, offer.tick_seconds)
                        self._taken[offer.queue] = number

    def trial(self, request: Message) -> Message:
        """Report on a test of the webhooks.

        The first request with a token starts it, and later ones ask how far it is.
        """
        token = text("token", required(request, "token"))
        if token not in self._trials:
            self._trials[token] = Trial(self._webhooks)
            self._trials = dict(list(self._trials.items())[-_MOST_TRIALS:])
        return self._trials[token].report()

    def status(self) -> Message:
        shown = ("format", "host", "streams", "kinds")
        hooks = [
            {key: getattr(hook.webhook, key) for key in shown} | hook.status()
            for hook in self._hooks.values()
        ]
        totals = ("queued", "failures", "dropped")
        return {
            "webhooks": {key: sum(hook[key] for hook in hooks) for key in totals},
            "hooks": hooks,
            "mutes": [mute._asdict() for mute in self.mutes if mute.until > time.time()],
        }

    def _senders(self) -> list[WebhookSender]:
        return [hook for hook in self._hooks.values() if isinstance(hook, WebhookSender)]

    def _forwarders(self) -> list[Forwarder]:
        return [hook for hook in self._hooks.values() if isinstance(hook, Forwarder)]

    def _hook(self, webhook: Webhook) -> WebhookSender | Forwarder:
        if running := self._hooks.get(webhook.note):
            running.webhook = webhook
            return running
        earlier = stored.read(self._journal, webhook.note)
        if self._forwards and webhook.quiet is not None:
            return Forwarder(webhook, earlier.queued)
        sender = WebhookSender(webhook)
        sender.start(earlier.queued, earlier.firing, self.mutes)
        return sender

    def _note(self, name: str, coming: Sequence[Message] = ()) -> None:
        hook = self._hooks[name]
        queued = [*hook.queued(), *filter(hook.webhook.wants, coming)]
        firing = hook.firing() if isinstance(hook, WebhookSender) else []
        stored.note(self._journal, name, stored.Stored(queued, firing))

    def _review_repeats(self) -> None:
        """Now and then, bring the repeated alerts into line with those that fire.

        Alerts also open and end unannounced: by an import, or while the service is stopped.
        """
        if time.monotonic() < self._review_at:
            return
        self._review_at = time.monotonic() + _REVIEW_SECONDS
        for sender in self._senders():
            if sender.webhook.repeats:
                streams = self._core.streams.values()
                firing = (alert for stream in streams for alert in stream.alerting.firing())
                everywhere = chain(firing, self._journal.idle.firing())
                sender.repeat_only(list(filter(sender.webhook.wants, everywhere)))
