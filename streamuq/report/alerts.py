"""A replay's alerts as a report lists them, be they a stream's or a pool's."""

from typing import Any

from streamuq.batch.alert_text import POOL, Alert, episode_of, owner
from streamuq.engine.events import Message, window_name
from streamuq.report.words import number

CHALLENGER = "challenger"


def subject(alert: Alert) -> str:
    """The window or the pool that it is about."""
    return window_name(owner(alert), alert["horizon"])


def segments(alert: Alert) -> list[str]:
    """Its `where`, a feature at a time.

    >>> segments({"where": {"city": "D", "hour": [0, 5], "price": [2.5, None], "promo": 1}})
    ['city = D', 'hour 0 to 5', 'price from 2.5', 'promo = 1']
    """
    return [f"{name} {_values(own)}" for name, own in (alert.get("where") or {}).items()]


def _values(own: Any) -> str:
    if not isinstance(own, list | tuple):
        return f"= {own if isinstance(own, str) else number(own)}"
    if len(own) != 2 or any(isinstance(value, str) for value in own):
        return f"= {' or '.join(map(str, own))}"
    low, high = own
    if low is None or high is None:
        return f"up to {number(high)}" if low is None else f"from {number(low)}"
    return f"{number(low)} to {number(high)}"


def worst_streams(alert: Alert) -> list[str]:
    """The names of those that a pool's alert points at."""
    return [*map(str, alert.get("evidence", {}).get("streams", ()))]


def concerning(alerts: list[Message], stream: str) -> list[Message]:
    """A stream's own, and those of its pool that name it and can be placed in time."""

    def concerns(alert: Alert) -> bool:
        if alert["kind"] == POOL:
            return alert.get("time") is not None and stream in worst_streams(alert)
        return bool(alert["stream"] == stream)

    return [*filter(concerns, alerts)]


def faults(alerts: list[Message]) -> list[Message]:
    """The messages that open a fault of one stream. A challenger is news, and no fault."""
    fired = (alert for alert in alerts if alert["state"] == "firing")
    return [alert for alert in fired if alert["kind"] not in (POOL, CHALLENGER)]


def still_firing(alerts: list[Message]) -> list[str]:
    """The streams and pools with a fault that had not resolved by the end."""
    ended = {episode_of(alert) for alert in alerts if alert["state"] == "resolved"}
    left = (a for a in alerts if episode_of(a) not in ended and a["kind"] != CHALLENGER)
    return [*dict.fromkeys(map(owner, left))]
