"""Many alerts of one kind as one message."""

import math
from collections import defaultdict
from collections.abc import Iterable

from streamuq.service.protocol.wire import Message

MOST_NAMED = 10


def severity(alert: Message) -> float:
    """How bad an alert is among those of its kind.

    It is 0 if its evidence is unreadable, as an imported stream's may be.
    """
    try:
        return _severity(alert)
    except (LookupError, TypeError, ValueError, AttributeError):
        return 0.0


def _severity(alert: Message) -> float:
    evidence, kind = alert["evidence"], alert["kind"]
    if kind in ("bias", "segment"):
        return float(abs(evidence["shift"]))
    if kind == "spread":
        return math.log(max(evidence["spread"], 1e-9))
    if kind == "pool":
        return float(max(abs(evidence["shift"]), math.log(evidence["spread"])))
    if kind == "discrimination":
        return float(evidence["cpa_before"] - evidence["cpa"])
    if kind == "calibration":
        return float(1 - evidence["coverage"])
    if kind == "rule":
        return float(abs(evidence["value"] - evidence.get("above", evidence.get("below"))))
    figures = (evidence.get(name) for name in ("seconds", "forecasts_since", "thick_share"))
    return float(next(filter(None, figures), len(evidence.get("ids", ()))))


def by_cause(alerts: Iterable[Message]) -> list[list[Message]]:
    """Group alerts by kind and state, each rule apart, in the order of their first."""
    groups = defaultdict(list)
    for alert in alerts:
        rule = alert["detail"] if alert["kind"] == "rule" else None
        groups[alert["kind"], rule, alert["state"]].append(alert)
    return list(groups.values())


def summary(group: list[Message]) -> Message:
    """One message for a group of alerts: their number, and the worst one of the worst streams."""
    worst = {alert["stream"]: alert for alert in sorted(group, key=severity)}
    named = sorted(worst.values(), key=lambda alert: (-severity(alert), alert["stream"]))
    return {
        "type": "alert_group",
        "kind": group[0]["kind"],
        "state": group[0]["state"],
        "count": len(group),
        "streams": len(worst),
        "worst": named[:MOST_NAMED],
    }
