"""A test alert through each webhook, past its queue, its route and any mute."""

import threading
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from streamuq.service.node.webhooks.posting import post
from streamuq.service.node.webhooks.webhook import Webhook
from streamuq.service.protocol.wire import Message

# Alertmanager tells nobody of an alert that ends within its `group_wait`, 30 s by default.
_FIRES_FOR = timedelta(minutes=2)
_ALERT: Message = {
    "type": "alert",
    "stream": "streamuq-test",
    "horizon": None,
    "seq": 0,
    "episode": 0,
    "kind": "test",
    "detail": None,
    "state": "firing",
    "pairs": None,
    "time": None,
    "onset": {"pairs": None, "id": None, "time": None},
    "evidence": {},
    "message": "This is a test of the webhook, from `streamuq test-hooks`. Nothing is wrong.",
}


class Trial:
    """Posts on construction, once for each webhook, on threads of its own."""

    def __init__(self, webhooks: Sequence[Webhook]) -> None:
        self._results: list[Message] = [
            {"format": each.format, "host": each.host, "arrived": None, "error": None}
            for each in webhooks
        ]
        for place, webhook in enumerate(webhooks):
            threading.Thread(target=self._try, args=(place, webhook), daemon=True).start()

    def report(self) -> Message:
        """The results so far. `arrived` is None for a webhook that has not answered yet."""
        return {"type": "test_hooks", "hooks": list(self._results)}

    def _try(self, place: int, webhook: Webhook) -> None:
        alert = _ALERT
        if webhook.repeats:
            now = datetime.now(UTC)
            alert = alert | {"startsAt": now.isoformat(), "endsAt": (now + _FIRES_FOR).isoformat()}
        failure = post(webhook, [alert])
        outcome = {"arrived": not failure, "error": failure and str(failure)}
        self._results[place] = self._results[place] | outcome
