"""The open alerts as Alertmanager knows them: by their labels, each with its start."""

from collections.abc import Iterable
from datetime import UTC, datetime

from streamuq.service.node.webhooks.selection import key_of
from streamuq.service.protocol.wire import Message


class Firing:
    """The alerts that a webhook must hear of again and again."""

    def __init__(self, alerts: Iterable[Message]) -> None:
        self._alerts = {key_of(alert): alert for alert in alerts}

    def alerts(self) -> list[Message]:
        return list(self._alerts.values())

    def dated(self, alert: Message) -> Message:
        """Take note of an alert, and return it with its episode's times."""
        if "startsAt" in alert:
            return alert
        now, key = datetime.now(UTC).isoformat(timespec="milliseconds"), key_of(alert)
        start = self._alerts.pop(key, {}).get("startsAt", now)
        if alert["state"] == "firing":
            self._alerts[key] = alert | {"startsAt": start}
            return self._alerts[key]
        # An end before the start is refused, and the clock may have been set back.
        return alert | {"startsAt": start, "endsAt": max(start, now)}

    def corrections(self, firing: Iterable[Message]) -> list[Message]:
        """The alerts that would make these the open ones."""
        wanted = {key_of(alert): alert for alert in firing}
        ended = [
            {name: value for name, value in alert.items() if name != "startsAt"}
            | {"state": "resolved"}
            for key, alert in self._alerts.items()
            if key not in wanted
        ]
        return ended + [alert for key, alert in wanted.items() if key not in self._alerts]
