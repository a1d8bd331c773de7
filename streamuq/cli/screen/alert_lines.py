"""Alerts and mutes as the lines above `watch`'s table."""

from rich.text import Text

from streamuq.cli.clock import clock_time
from streamuq.cli.screen.open_alerts import OpenAlerts, is_read
from streamuq.cli.terminal import alert_ending, alert_title, printable
from streamuq.service.client.commands import with_flags
from streamuq.service.client.health import NEWS, Mutes, place_of
from streamuq.service.protocol.groups import by_cause, summary
from streamuq.service.protocol.wire import Message

# With more groups than this, those of one kind share a line whenever they began.
_MOST_GROUPS = 4
_MOST_NAMED = 5
_MOST_RESOLVED = 2
_MOST_MUTES = 2


def alert_lines(alerts: OpenAlerts, mutes: Mutes, flags: str) -> list[Text]:
    """The screen's lines on alerts, the most important first.

    An advised command gets the `flags` that reach the service.
    """
    firing = [alert for each in alerts.by_stream.values() for alert in each]
    unmuted = [alert for alert in firing if not mutes.cover(alert["stream"], alert["kind"])]
    groups = alerts.groups(unmuted)
    if len(groups) > _MOST_GROUPS:
        groups = by_cause(unmuted)
    groups.sort(key=lambda group: place_of(group[0]["kind"]))
    resolved = by_cause(alerts.resolved.values())[-_MOST_RESOLVED:]
    lines = [_firing(group, flags) for group in groups]
    return [*lines, *_mute_lines(mutes.listed), *map(_resolved, resolved)]


def _firing(group: list[Message], flags: str) -> Text:
    alert = group[0]
    word, style = ("NEWS", "bold blue") if alert["kind"] in NEWS else ("ALERT", "bold red")
    if len(group) > 1 or not is_read(alert):
        return Text.assemble((f"{word} {_counted(group)}. ", style), _worst(group))
    advice = alert["message"]
    if command := alert["evidence"].get("command"):
        # On a line of its own, so that it can be copied.
        before, _, after = advice.partition(f"`{command}`")
        line = printable(with_flags(command, flags))
        advice = f"{printable(before)}this{printable(after)}\n  {line}"
    else:
        advice = printable(advice)
    return Text.assemble((f"{word} {alert_title(alert)}. ", style), advice)


def _resolved(group: list[Message]) -> Text:
    if len(group) > 1:
        return Text(f"resolved {_counted(group)}", "dim")
    [alert] = group
    return Text(f"resolved {alert_title(alert)}, {alert_ending(alert)}", "dim")


def _counted(group: list[Message]) -> str:
    streams, details = (len({alert[key] for alert in group}) for key in ("stream", "detail"))
    detail = group[0]["detail"] if details == 1 else None
    what = group[0]["kind"] + (f" ({detail.replace('_', ' ')})" if detail else "")
    return printable(f"{what} in {streams:,} {'stream' if streams == 1 else 'streams'}")


def _worst(group: list[Message]) -> str:
    if not (read := list(filter(is_read, group))):
        return ""
    named = [alert["stream"] for alert in summary(read)["worst"][:_MOST_NAMED]]
    word = "First" if group[0]["kind"] in NEWS else "Worst"
    return printable(f"{word}{'' if len(read) == len(group) else ' so far'}: {', '.join(named)}")


def _mute_lines(mutes: list[Message]) -> list[Text]:
    lines = [
        f"muted {mute['pattern']} ({', '.join(mute['kinds'] or ['all kinds'])}) "
        f"until {clock_time(mute['until'])}" + (f": {mute['reason']}" if mute["reason"] else "")
        for mute in mutes[:_MOST_MUTES]
    ]
    if len(mutes) > _MOST_MUTES:
        lines[-1] = f"muted {len(mutes) - _MOST_MUTES + 1:,} more patterns"
    return [Text(printable(line), "yellow") for line in lines]
