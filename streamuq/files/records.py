"""What reading a file gives: records, and a count of the rows that gave no pair."""

from dataclasses import dataclass, field
from typing import NamedTuple

from streamuq.engine.events import Horizon, Id


class Record(NamedTuple):
    line: int
    stream: str
    id: Id
    horizon: Horizon
    time: float | None
    forecast: float
    outcome: float | None
    members: dict[str, float] | None = None
    features: dict[str, float | str] | None = None


@dataclass
class Skipped:
    """Rows that gave no pair, counted by reason, with the first lines of each."""

    counts: dict[str, int] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)

    def add(self, reason: str, line: int) -> None:
        self.counts[reason] = self.counts.get(reason, 0) + 1
        if self.counts[reason] <= 10:
            self.lines.setdefault(reason, []).append(line)

    def summary(self) -> dict[str, dict[str, object]]:
        return {
            reason: {"rows": count, "lines": self.lines[reason]}
            for reason, count in self.counts.items()
        }
