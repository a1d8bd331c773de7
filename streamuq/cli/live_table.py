"""The live table of `watch` and `demo`."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice

from rich.console import Group
from rich.live import Live
from rich.text import Text

from streamuq.cli import terminal
from streamuq.cli.terminal import number, percent
from streamuq.errors import ServiceTimeoutError
from streamuq.service.client import Subscription
from streamuq.service.protocol.wire import Message

_ALERTS_SHOWN = 4
_HEADINGS = ["stream", "n", "forecast", "interval", "epistemic", "CRPS", "skill", "covered"]


class LiveTable:
    """The latest message of each type, for each window."""

    def __init__(self) -> None:
        self._latest: dict[str, dict[str, Message]] = defaultdict(dict)
        self._missed = 0
        self._alerts: dict[tuple[str, int], Message] = {}

    def update(self, message: Message) -> None:
        if message["type"] == "gap":
            self._missed += message["missed"]
            return
        # Stats list the open alerts, which may have fired before the subscription began.
        for alert in [message] if message["type"] == "alert" else message.get("alerts", []):
            self._alerts[alert["stream"], alert["episode"]] = alert
            if len(self._alerts) > 1000:
                del self._alerts[next(iter(self._alerts))]
        horizon = message.get("horizon")
        name = message["stream"] if horizon is None else f"{message['stream']}@{horizon}"
        self._latest[name][message["type"]] = message

    def render(self, height: int) -> Group:
        shown = max(height - 6 - 3 * min(len(self._alerts), _ALERTS_SHOWN), 1)
        rows = [self._row(*item) for item in islice(sorted(self._latest.items()), shown)]
        notes = [] if rows else ["Waiting for messages."]
        if len(self._latest) > shown:
            notes.append(f"{len(self._latest) - shown:,} more streams; choose with --stream.")
        if self._missed:
            notes.append(f"{self._missed:,} messages were missed.")
        return Group(terminal.table(_HEADINGS, rows), *map(Text, notes), *self._alert_lines())

    def _alert_lines(self) -> Iterator[Text]:
        open_last = sorted(self._alerts.values(), key=lambda alert: alert["state"] == "firing")
        for alert in open_last[-_ALERTS_SHOWN:]:
            title = terminal.alert_title(alert)
            if alert["state"] == "firing":
                advice = terminal.printable(alert["message"])
                yield Text.assemble((f"ALERT {title}. ", "bold red"), advice)
            else:
                yield Text(f"resolved {title}, {terminal.alert_ending(alert)}", "dim")

    @staticmethod
    def _row(name: str, latest: dict[str, Message]) -> list[str]:
        prediction, stats = latest.get("prediction", {}), latest.get("stats", {})
        recent = stats.get("recent", {})
        return [
            name,
            f"{(prediction or stats).get('n', 0):,}",
            number(prediction.get("forecast")),
            " to ".join(number(end, 3) for end in prediction.get("interval", [None])),
            "warming up" if prediction.get("warming_up") else prediction.get("epistemic", "-"),
            number(recent.get("crps"), 3),
            percent(recent.get("skill")),
            percent(recent.get("coverage")),
        ]


def follow(
    subscription: Subscription, finished: Callable[[int], bool], snapshots: float = 2.0
) -> None:
    """Show the table until `finished(messages seen)`. Off a terminal, print it now and then."""
    table, out = LiveTable(), terminal.console()
    seen, drawn = 0, time.monotonic()
    with Live(table.render(out.height), console=out, auto_refresh=False) as live:
        while not finished(seen):
            try:
                table.update(subscription.receive(0.1))
                seen += 1
            except ServiceTimeoutError:
                pass
            if time.monotonic() - drawn > (0.2 if out.is_terminal else snapshots):
                drawn = time.monotonic()
                live.update(table.render(out.height), refresh=True)
                if not out.is_terminal:
                    out.print(table.render(out.height), "")
        live.update(table.render(out.height))
    if not out.is_terminal:
        out.print()
