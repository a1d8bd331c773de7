"""What reading a table gives: records, what their times mean, and the rows that gave no pair."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from streamuq._durations import Span
from streamuq.engine.events import Horizon, Id
from streamuq.files.lines import ShownLine, line_in_file
from streamuq.files.times.spans import Gaps

# How issue times are known: from a column, by periods, from the horizons, or not at all.
ISSUED, ISSUED_EVERY, HORIZON, IN_TURN = "issued", "issued_every", "horizon", "in_turn"
_LINES_KEPT = 10


class Record(NamedTuple):
    """One forecast of a table, with its outcome, its times and all that came with it."""

    line: int
    stream: str
    id: Id
    horizon: Horizon
    time: float | None
    forecast: float
    outcome: float | None
    members: dict[str, float] | None = None
    features: dict[str, float | str] | None = None
    # `time` again, or a step number, or the likelier reading of a date that is in doubt.
    target: float | None = None
    issued: float | None = None
    # How many seconds the row's own clock is ahead of UTC.
    offset: float = 0.0
    run: str | None = None
    # The horizon, even where all horizons share a window.
    ahead: Horizon = None
    # Of an outcome on a timeline: the first issue time at which it is known.
    known: float = -math.inf
    # The table's own, by their levels as text.
    quantiles: dict[str, float] | None = None
    # The name of the line's file, in a table of several.
    file: str | None = None

    @property
    def shown_line(self) -> ShownLine:
        """The row's line as messages show it."""
        return line_in_file(self.line, self.file)

    def on_line_of(self, other: "Record") -> "Record":
        """The row, on the other's line and in its file."""
        return self._replace(line=other.line, file=other.file)

    def without_line(self) -> "Record":
        """The row as it is kept once its table is gone."""
        return self._replace(line=-1, file=None)


@dataclass
class Timing:
    """What a table says about time."""

    kind: str = IN_TURN
    # The column, or the flag's value, that `kind` rests on.
    source: str = ""
    period: Span | None = None
    # The times name periods of this length, and the issue times may lie within them.
    target_period: Span | None = None
    # The column that says when outcomes were released; and whether one changed after it was known.
    released: str = ""
    has_revisions: bool = False
    # How far ahead each horizon is.
    leads: dict[Horizon, Span] = field(default_factory=dict)
    # A window for each horizon as `given`, for each number of `steps` ahead, or just `one`.
    windows: str = "given"
    # The ids are `given` by a column, are the `times` of that column, are `lines`, or are `final`.
    ids: str = "lines"
    # Each row stands for the sum over its run, up to its own time.
    cumulative: bool = False
    dated: bool = False
    counted: bool = False
    zoned: bool = False
    has_clock: bool = False
    names_ends: bool = False
    usual_offset: float = 0.0
    # Of each window's records, as the reader gives them.
    in_order: bool = True
    backwards: bool = False
    tied: bool = False
    shortest_gap: float = float("inf")
    has_horizons: bool = False
    whole_horizons: bool = True
    # Those of earlier tables, to which this one's are added.
    earlier_gaps: Gaps = field(default_factory=Gaps)


@dataclass
class Skipped:
    """Rows that gave no pair, counted by reason, with the first lines of each."""

    counts: dict[str, int] = field(default_factory=dict)
    lines: dict[str, list[ShownLine]] = field(default_factory=dict)

    def add(self, reason: str, line: ShownLine) -> None:
        self.add_many(reason, 1, [line])

    def add_many(self, reason: str, count: int, lines: Iterable[ShownLine]) -> None:
        """Count some rows. No more of their lines are taken than are kept."""
        self.counts[reason] = self.counts.get(reason, 0) + count
        kept = self.lines.setdefault(reason, [])
        kept += islice(lines, _LINES_KEPT - len(kept))

    def summary(self) -> dict[str, dict[str, object]]:
        return {
            reason: {"rows": count, "lines": self.lines[reason]}
            for reason, count in self.counts.items()
        }
