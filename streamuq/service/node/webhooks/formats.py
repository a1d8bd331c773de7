"""What each kind of receiver is sent for one alert, or for several."""

import html
from collections.abc import Callable

from streamuq._text import escape_controls
from streamuq.service.node.webhooks.selection import where_of
from streamuq.service.protocol.groups import summary
from streamuq.service.protocol.wire import Message


def _plain(alerts: list[Message]) -> object:
    return alerts[0] if len(alerts) == 1 else summary(alerts)


def _slack(alerts: list[Message]) -> object:
    first = alerts[0]
    what = f"pool {first['pool']}" if "pool" in first else f"{first['kind']} on {first['stream']}"
    title = f"{first['state'].upper()}: {what}"
    lines = [title, first["message"]] if len(alerts) == 1 else _group_lines(alerts)
    # Slack reads <...> as a mention or a link, whatever mrkdwn says.
    text = html.escape("\n".join(map(escape_controls, lines)), quote=False)
    return {"text": text, "mrkdwn": False}


def _group_lines(alerts: list[Message]) -> list[str]:
    group = summary(alerts)
    cause = f"rule {alerts[0]['detail']}" if group["kind"] == "rule" else group["kind"]
    lines = [f"{group['state'].upper()}: {cause} on {group['streams']:,} streams"]
    lines += (f"{alert['stream']}: {alert['message']}" for alert in group["worst"])
    unnamed = group["streams"] - len(group["worst"])
    return [*lines, f"and {unnamed:,} more"] if unnamed else lines


def _alertmanager(alerts: list[Message]) -> object:
    return [_alertmanager_entry(alert) for alert in alerts]


def _alertmanager_entry(alert: Message) -> Message:
    labels = {"alertname": f"streamuq_{alert['kind']}", "stream": escape_controls(alert["stream"])}
    labels |= {name: escape_controls(alert[name]) for name in ("detail", "pool") if alert.get(name)}
    if where := where_of(alert):
        labels["where"] = escape_controls(where)
    return {
        "labels": labels,
        "annotations": {"summary": escape_controls(alert["message"])},
        **{name: alert[name] for name in ("startsAt", "endsAt") if name in alert},
    }


FORMATS: dict[str, Callable[[list[Message]], object]] = {
    "json": _plain,
    "slack": _slack,
    "alertmanager": _alertmanager,
}
