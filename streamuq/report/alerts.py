"""A replay's alerts as a report lists them, be they a stream's or a pool's."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from streamuq.batch import alert_text
from streamuq.batch.alert_text import BAD_DATA, POOL, Alert
from streamuq.engine.events import Message, window_name
from streamuq.report.words import number

CHALLENGER = "challenger"
_SHOWN = 20


class Listed(NamedTuple):
    """An alert in the report's list, with the message that resolved it and its text."""

    alert: Message
    # The message that resolved it, if any did.
    end: Message | None
    text: str


def episode_of(alert: Alert) -> Hashable:
    """What an alert shares with the message that resolves it."""
    return alert["stream"], alert["episode"]


def subject(alert: Alert) -> str:
    """The window or the pool that it is about. A pool's alert is only carried by its stream."""
    if alert["kind"] == POOL:
        return f"pool '{alert['pool']}'"
    return window_name(alert["stream"], alert["horizon"])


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
    return [*dict.fromkeys(subject(a) if a["kind"] == POOL else a["stream"] for a in left)]


def listing(alerts: list[Message]) -> Iterator[Listed]:
    """The alerts that a report lists, in order.

    Of too many, it keeps bad data, pools' alerts, those firing, and the latest.
    """
    fired = [alert for alert in alerts if alert["state"] == "firing"]
    ends = {episode_of(alert): alert for alert in alerts if alert["state"] == "resolved"}
    ended = [ends.get(episode_of(alert)) for alert in fired]

    def weight(at: int) -> tuple[bool, ...]:
        return fired[at]["kind"] == BAD_DATA, fired[at]["kind"] == POOL, not ended[at]

    shown = sorted(sorted(range(len(fired)), key=weight)[-_SHOWN:])
    texts = alert_text.without_repeats(fired[at]["message"] for at in shown)
    return (Listed(fired[at], ended[at], text) for at, text in zip(shown, texts, strict=True))
