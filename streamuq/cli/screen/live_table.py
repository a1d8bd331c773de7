"""The screen of `watch` and `demo`: the state of the service, the alerts, and the worst streams."""

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from streamuq.cli.clock import clock_time
from streamuq.cli.screen.alert_lines import alert_lines
from streamuq.cli.screen.fleet import Fleet, Row
from streamuq.cli.screen.presence import Presence
from streamuq.cli.terminal import number, percent, printable
from streamuq.service.client.health import ALERTING, MUTED, NEWS, place_of

_HEADINGS = (
    *("stream", "n", "forecast", "interval", "epistemic", "CRPS", "skill", "covered"),
    "health",
)
# The columns that give way on a narrow terminal, in this order.
_OPTIONAL = ("CRPS", "epistemic", "skill", "interval", "forecast", "n")
_LEAST_NAME = 24
_STYLES = {ALERTING: "red", MUTED: "yellow"}


class LiveTable:
    """Draws the screen.

    Drawing costs as much as fits on the screen, however many streams there are.
    """

    def __init__(self, console: Console, presence: Presence) -> None:
        self._console, self._presence = console, presence
        self.shown: list[Row] = []
        self._alert_lines: list[Text] = []
        self._alerts_from: object = None

    def render(self, fleet: Fleet, current: bool) -> Group:
        lost, height = not current, self._console.height
        head = [line for text in self._head(fleet, lost) for line in self._wrapped(text)]
        alerts = self._alerts(fleet, max(height // 2 - len(head), 1))
        # The headings take two lines, the note one, and the cursor one.
        self.shown = fleet.rows(max(height - len(head) - len(alerts) - 4, 1))
        more = len(fleet) - len({row.stream for row in self.shown})
        notes = [f"{more:,} more streams; choose with --stream."] if more else []
        if not fleet:
            others = self._presence.status.get("streams")
            hint = f" The service has {others:,}; `streamuq streams` lists them." if others else ""
            notes.append(f"No streams yet.{hint}")
        if lost:
            alerts = [Text(line.plain, "dim") for line in alerts]
        return Group(*head, *alerts, self._table(fleet, lost), *map(Text, notes))

    def _head(self, fleet: Fleet, lost: bool) -> list[Text]:
        presence = self._presence
        if lost:
            stale = "Nothing below is live; it is what was last known."
            return [Text(printable(presence.notice), "bold white on red"), Text(stale, "bold")]
        counts = [f"{len(fleet):,} {'stream' if len(fleet) == 1 else 'streams'}"]
        counts += [f"{fleet.states[ALERTING]:,} alerting"]
        if muted := fleet.states[MUTED]:
            counts.append(f"{muted:,} muted")
        head = [Text(f"{', '.join(counts)}. Live at {clock_time(presence.heard_at)}.", "bold")]
        if problem := presence.status.get("storage_error"):
            head.append(Text(printable(f"Events are being refused: {problem}"), "bold red"))
        return head

    def _alerts(self, fleet: Fleet, room: int) -> list[Text]:
        if (source := (fleet.alerts, fleet.alerts.changes, fleet.mutes)) != self._alerts_from:
            self._alerts_from = source
            self._alert_lines = alert_lines(fleet.alerts, fleet.mutes, self._presence.flags)
        texts = self._alert_lines
        if len(texts) > room:
            texts = [*texts[: room - 1], Text(f"and {len(texts) - room + 1:,} more lines", "dim")]
        # Each gets one line, and the first ones get all theirs while there is room.
        lines, spare = list[Text](), room - len(texts)
        for text in texts:
            if len(whole := self._wrapped(text)) - 1 <= spare:
                lines, spare = lines + whole, spare - len(whole) + 1
            else:
                lines.append(text.split()[0])
                lines[-1].truncate(self._console.width - 3, overflow="crop")
                lines[-1].append("...")
        return lines

    def _wrapped(self, text: Text) -> list[Text]:
        return list(text.wrap(self._console, self._console.width))

    def _table(self, fleet: Fleet, lost: bool) -> Table:
        rows = [dict(zip(_HEADINGS, _cells(row, fleet, lost), strict=True)) for row in self.shown]
        widths = {h: max(cell_len(cell) for cell in (h, *(r[h] for r in rows))) for h in _HEADINGS}
        longest = widths.pop("stream")

        def name_room() -> int:
            return self._console.width - sum(widths.values()) - 2 * len(widths)

        for heading in _OPTIONAL:
            if name_room() < min(longest, _LEAST_NAME):
                del widths[heading]
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
        for heading in ("stream", *widths):
            text = heading in ("stream", "health")
            table.add_column(
                heading, justify="left" if text else "right", no_wrap=True, overflow="crop"
            )
        for row, cells in zip(self.shown, rows, strict=True):
            name, style = _shortened(cells["stream"], name_room()), _STYLES.get(row.rank[0])
            table.add_row(name, *map(cells.get, widths), style="dim" if lost else style)
        return table


def _cells(row: Row, fleet: Fleet, lost: bool) -> list[str]:
    figures, prediction = row.window.figures, row.window.prediction
    return [
        printable(row.stream if row.horizon is None else f"{row.stream}@{row.horizon}"),
        f"{figures['n']:,}" if figures else "-",
        number(prediction.get("forecast")),
        " to ".join(number(end, 3) for end in prediction.get("interval", [None])),
        prediction.get("epistemic") or "-",
        number(figures.get("crps"), 3),
        percent(figures.get("skill")),
        percent(figures.get("coverage")),
        "unknown" if lost else _health(row, fleet),
    ]


def _health(row: Row, fleet: Fleet) -> str:
    mutes, name = fleet.mutes, row.stream
    kinds = {alert["kind"] for alert in fleet.alerts.of(name)} - NEWS
    if not kinds:
        figures = row.window.figures
        state = "no skill" if figures.get("lacks_skill") else "ok"
        state = "warming up" if figures.get("warming_up") else state
        return state + (" (muted)" if mutes.of(name) else "")
    worst = min(kinds, key=lambda kind: (mutes.cover(name, kind), place_of(kind)))
    others = f" +{len(kinds) - 1}" if len(kinds) > 1 else ""
    return printable(worst + others) + (" (muted)" if row.rank[0] == MUTED else "")


def _shortened(name: str, room: int) -> str:
    """A name cut to fit. Names often differ only at the end, so the middle goes."""
    half, shown = max(room - 2, 2) // 2, name
    while cell_len(shown) > room and half:
        shown, half = f"{name[:half]}..{name[-half:]}", half - 1
    return shown
