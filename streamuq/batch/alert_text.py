"""Alerts in words, for terminals and reports: with dates where the stream has times."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from streamuq._text import date_of

Alert = Mapping[str, Any]
Message = dict[str, Any]
BAD_DATA, POOL = "bad_data", "pool"


class Listed(NamedTuple):
    """An alert in a list, with the message that resolved it and its text."""

    alert: Message
    # The message that resolved it, if any did.
    end: Message | None
    text: str


def episode_of(alert: Alert) -> Hashable:
    """What an alert shares with the message that resolves it."""
    return alert["stream"], alert["episode"]


def owner(alert: Alert) -> str:
    """The stream or the pool that it is about. A pool's alert is only carried by its stream."""
    return f"pool '{alert['pool']}'" if alert["kind"] == POOL else str(alert["stream"])


def name(alert: Alert) -> str:
    detail = f" ({alert['detail']})" if alert["detail"] else ""
    return f"{alert['kind']}{detail}".replace("_", " ")


def is_momentary(alert: Alert) -> bool:
    """Whether an alert is about one moment. Its episode only says how long that was news."""
    return bool(alert["kind"] == BAD_DATA and alert["detail"] == "absurd")


def onset(alert: Alert) -> str:
    """When it began, with a leading space; or nothing. A pool's `pairs` count its periods."""
    if date := date_of(alert["onset"].get("time")):
        return f" {'on' if is_momentary(alert) else 'from'} {date}"
    pairs = alert["onset"]["pairs"]
    unit = "period" if alert["kind"] == POOL else "pair"
    return "" if pairs is None else f" from {unit} {pairs + 1:,}"


def title(alert: Alert) -> str:
    """What goes before the message, which may have the date itself."""
    date = date_of(alert["onset"].get("time"))
    return name(alert) + ("" if date and date in alert["message"] else onset(alert))


def ending(resolved: Alert | None) -> str:
    if resolved is None:
        return "still firing"
    if date := date_of(resolved.get("time")):
        return f"{resolved['reason']} on {date}"
    unit = "in period" if resolved["kind"] == POOL else "at pair"
    at = f" {unit} {resolved['pairs']:,}" if resolved["pairs"] else ""
    return f"{resolved['reason']}{at}"


def in_hindsight(alerts: Sequence[Message]) -> list[Message]:
    """The alerts, less the absurd values that proved to begin a drift or another fault."""
    bad = [alert for alert in alerts if alert["kind"] == BAD_DATA]
    onsets = {(a["stream"], a["pairs"]): a["onset"]["id"] for a in bad if a["state"] == "firing"}
    mistaken = {
        (alert["stream"], alert["episode"])
        for alert in bad
        if is_momentary(alert)
        and alert.get("reason") == "superseded"
        # A fault with another onset supersedes it too, and leaves it true.
        and onsets.get((alert["stream"], alert["pairs"])) in (None, alert["onset"]["id"])
    }
    return [alert for alert in alerts if (alert["stream"], alert["episode"]) not in mistaken]


def without_repeats(texts: Iterable[str]) -> Iterator[str]:
    """Shorten alerts' texts to their first sentence and the advice that no earlier one gave.

    >>> list(without_repeats(["Up by 1.5. Check it.", "Down. Check it. Wait."]))
    ['Up by 1.5. Check it.', 'Down. Wait.']
    """
    given: set[str] = set()
    for text in texts:
        first, *advice = re.split(r"(?<=\.) (?=[A-Z])(?=[^`]*(?:`[^`]*`[^`]*)*$)", text)
        yield " ".join([first, *(sentence for sentence in advice if sentence not in given)])
        given.update(advice)


def listing(alerts: list[Message], most: int) -> Iterator[Listed]:
    """The alerts to list, in order.

    Of more than `most`, it keeps bad data, pools' alerts, those firing, and the latest.
    """
    fired = [alert for alert in alerts if alert["state"] == "firing"]
    ends = {episode_of(alert): alert for alert in alerts if alert["state"] == "resolved"}
    ended = [ends.get(episode_of(alert)) for alert in fired]

    def weight(at: int) -> tuple[bool, ...]:
        return fired[at]["kind"] == BAD_DATA, fired[at]["kind"] == POOL, not ended[at]

    shown = sorted(sorted(range(len(fired)), key=weight)[-most:])
    texts = without_repeats(fired[at]["message"] for at in shown)
    return (Listed(fired[at], ended[at], text) for at, text in zip(shown, texts, strict=True))
