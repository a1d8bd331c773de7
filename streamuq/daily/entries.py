"""One row as a daily job keeps it, and its stored form."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from streamuq.daily.keys import Key
from streamuq.files.records import Record

# The fields of a record that are stored.
_STORED = slice(Record._fields.index("id"), Record._fields.index("file"))


class Status(IntEnum):
    """How far a stream has come with a row."""

    WAITING = 0  # the stream holds its prediction, for the outcome to score
    SETTLED = 1  # the stream has paired it, or let it expire
    RETRACTED = 2
    UNSCORED = 3  # the stream holds no prediction, and is to learn it as a plain pair


@dataclass
class Entry:
    """A row in a ledger, with its prediction's figures and its status."""

    record: Record
    # None if the row got no prediction.
    figures: list[Any] | None
    status: Status
    last_sent: int  # the number of that run

    @property
    def is_open(self) -> bool:
        """Whether the stream has yet to learn it."""
        return self.status in (Status.WAITING, Status.UNSCORED)


def has_same_inputs(one: Record, other: Record) -> bool:
    same = (one.forecast, one.quantiles) == (other.forecast, other.quantiles)
    return same and (one.members, one.features) == (other.members, other.features)


def row_state(key: Key, record: Record) -> list[Any]:
    """A row's stored form, without its line or its stream's name, which an import may change."""
    return [key[1:], record[_STORED]]


def restored_row(stream: str, state: list[Any]) -> tuple[Key, Record]:
    return Key(stream, *state[0]), Record(-1, stream, *state[1])


def entries_state(entries: dict[Key, Entry]) -> list[Any]:
    return [
        [*row_state(key, entry.record), entry.figures, int(entry.status), entry.last_sent]
        for key, entry in entries.items()
    ]


def restored_entries(
    stream: str, state: list[Any], stored_names: list[str], names: list[str]
) -> dict[Key, Entry]:
    """Stored entries, with their figures in the order of `names`.

    Those that were not asked for then stay empty.
    """
    entries = {}
    for *row, figures, status, last_sent in state:
        key, record = restored_row(stream, row)
        if figures and stored_names != names:
            by_name = dict(zip(stored_names, figures, strict=True))
            figures = [by_name.get(name) for name in names]
        entries[key] = Entry(record, figures, Status(status), last_sent)
    return entries
