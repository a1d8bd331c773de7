"""What a daily job remembers of rows, by their stream, time and issue time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from streamuq._stored import State
from streamuq.files.records import HORIZON, IN_TURN, ISSUED, Record, Timing
from streamuq.files.times.dates import written

Key = tuple[Any, ...]
# A settled row's figures are kept for so many runs after it was last sent.
_RUNS_KEPT = 7


@dataclass
class Entry:
    record: Record
    figures: list[Any]
    # Whether the engine has its outcome; and the last run that sent it.
    settled: bool
    seen: int


def identified(records: Iterable[Record], timing: Timing) -> Iterator[tuple[Key, Record]]:
    """With keys and ids that do not depend on where a row stands, but among exact repeats."""
    counts: Counter[Key] = Counter()
    for record in records:
        key = record.stream, record.target, record.issued, record.horizon
        counts[key] += 1
        if record.target is not None and timing.ids != "given":
            id = written(record.target, timing.dated)
            if timing.kind == IN_TURN and record.horizon is not None:
                id += f"@{record.horizon}"
            elif timing.windows == "one" and timing.kind in (ISSUED, HORIZON):
                issued = record.issued
                id += f"/{record.horizon if issued is None else written(issued, timing.dated)}"
            record = record._replace(id=id if counts[key] == 1 else f"{id}#{counts[key]}")
        yield (*key, counts[key]), record


class Ledger:
    def __init__(self) -> None:
        self.entries: dict[Key, Entry] = {}
        self.runs = 0
        # By stream, the issue time from which on all that it has learned was known.
        self.learned_by: dict[str, float] = {}

    def forget_old(self) -> None:
        recent = self.runs - _RUNS_KEPT
        self.entries = {k: e for k, e in self.entries.items() if not e.settled or e.seen > recent}

    def state(self) -> State:
        rows = [[k, e.record[1:], e.figures, e.settled, e.seen] for k, e in self.entries.items()]
        return {"entries": rows, "runs": self.runs, "learned_by": list(self.learned_by.items())}

    def restore(self, state: State) -> None:
        self.runs, self.learned_by = state["runs"], dict(state["learned_by"])
        for key, fields, *rest in state["entries"]:
            self.entries[tuple(key)] = Entry(Record(-1, *fields), *rest)
