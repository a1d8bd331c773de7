"""The live table of `watch` and `demo`."""

import time
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

from rich.console import Group
from rich.live import Live
from rich.text import Text

from streamuq.cli import terminal
from streamuq.cli.terminal import number, percent
from streamuq.errors import ServiceTimeoutError
from streamuq.service.client import Subscription
from streamuq.service.wire import Message

_HEADINGS = ["stream", "n", "forecast", "interval", "epistemic", "CRPS", "skill", "covered"]


class Board:
    """The latest message of each type, for each window."""

    def __init__(self) -> None:
        self._latest: dict[str, dict[str, Message]] = defaultdict(dict)
        self._missed = 0

    def update(self, message: Message) -> None:
        if message["type"] == "gap":
            self._missed += message["missed"]
            return
        horizon = message.get("horizon")
        name = message["stream"] if horizon is None else f"{message['stream']}@{horizon}"
        self._latest[name][message["type"]] = message

    def render(self, height: int) -> Group:
        shown = max(height - 6, 1)
        rows = [self._row(*item) for item in islice(sorted(self._latest.items()), shown)]
        notes = [] if rows else ["Waiting for messages."]
        if len(self._latest) > shown:
            notes.append(f"{len(self._latest) - shown:,} more streams; choose with --stream.")
        if self._missed:
            notes.append(f"{self._missed:,} messages were missed.")
        return Group(terminal.table(_HEADINGS, rows), *map(Text, notes))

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
    """Show the board until `finished(messages seen)`. Off a terminal, print it now and then."""
    board, out = Board(), terminal.console()
    seen, drawn = 0, time.monotonic()
    with Live(board.render(out.height), console=out, auto_refresh=False) as live:
        while not finished(seen):
            try:
                board.update(subscription.receive(0.1))
                seen += 1
            except ServiceTimeoutError:
                pass
            if time.monotonic() - drawn > (0.2 if out.is_terminal else snapshots):
                drawn = time.monotonic()
                live.update(board.render(out.height), refresh=True)
                if not out.is_terminal:
                    out.print(board.render(out.height), "")
        live.update(board.render(out.height))
    if not out.is_terminal:
        out.print()
