"""The rows that a run did not use as they were meant, by cause."""

from collections import defaultdict
from collections.abc import Iterable
from enum import Enum

from streamuq.daily.doubts import AGREEING_RUNS
from streamuq.files.records import Record
from streamuq.files.times.dates import written

_MOST_NAMED = 5


class Cause(Enum):
    """Why rows were not used, as the note's words after their number."""

    TOO_LATE = (
        "rows were issued before outcomes that the state has learned since, and are not among the "
        "rows that it still keeps. They have no prediction."
    )
    CHANGED = (
        "rows changed their forecast after later outcomes were learned. They keep the prediction "
        "that they were issued."
    )
    OTHER_FORECAST = (
        "rows have another forecast and another outcome than the pair that was learned for their "
        "time, so their dates may be wrong. The pair stays; to revise it, send its outcome alone."
    )
    RETRACTED = "rows were retracted, and have come again unchanged. They stay out until corrected."
    NO_FORECAST = "outcomes are for no forecast that the state remembers, and were not learned."
    NO_SUM = (
        "rows have no sum and no prediction, because their run lacks a forecast before them or has "
        "a time twice."
    )
    DOUBTED = (
        "rows are doubted, because their dates leap far from those before. They are predicted as "
        "if the dates were right, but nothing is learned from them until another stream reaches "
        f"their time or {AGREEING_RUNS} runs in a row agree."
    )
    DROPPED = "rows that were doubted were dropped, since their streams went on from earlier dates."


class Unused:
    """Gathers unused rows by cause, for the notes. `noun` is what a record's `line` counts."""

    def __init__(self, noun: str, dated: bool) -> None:
        self._noun, self._dated = noun, dated
        self.rows: dict[Cause, list[Record]] = defaultdict(list)

    def add(self, cause: Cause, records: Iterable[Record]) -> None:
        self.rows[cause] += records

    def notes(self) -> list[str]:
        return [self._note(cause, self.rows[cause]) for cause in Cause if self.rows[cause]]

    def _note(self, cause: Cause, records: list[Record]) -> str:
        # Rows of earlier runs have no line, and come last.
        first = sorted(records, key=lambda r: (r.line < 0, r.line, r.target or 0))[:_MOST_NAMED]
        more = f" and {len(records) - len(first):,} more" if len(records) > len(first) else ""
        return f"{len(records):,} {cause.value} See {', '.join(map(self._name, first))}{more}."

    def _name(self, record: Record) -> str:
        time = "no time" if record.target is None else written(record.target, self._dated)
        row = f"{record.stream!r} at {time}"
        return row if record.line < 0 else f"{self._noun} {record.shown_line} ({row})"
