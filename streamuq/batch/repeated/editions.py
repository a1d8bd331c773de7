"""Ids for files that come under one name, so that a new file never revises an old one's pairs.

The first edition of a name has the ids FILE:LINE, and each later one FILE:LINE~DIGEST.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from hashlib import blake2b
from itertools import groupby

from streamuq.batch.repeated.likeness import Likeness, Verdict
from streamuq.engine.events import Horizon, Message
from streamuq.errors import InputError
from streamuq.files.records import IN_TURN, Record, Timing
from streamuq.files.spool import Spool, sortable

Ask = Callable[[Message], Message]
# The type of an event, and its row.
Sending = tuple[str, Record]
_ID = re.compile(r"(.*:\d+)(~[0-9a-f]{8})?", re.DOTALL)
# Such a stream holds nothing, or refuses the events too, which is then reported by line.
_NOTHING_TO_REVISE = ("set_aside", "limit", "invalid_field")
_REMEDY = "name a column that tells the targets apart with --id, such as their time"


def has_line_ids(timing: Timing) -> bool:
    return timing.ids == "lines" and timing.kind == IN_TURN


def _file_of(id: object) -> str:
    return str(id).rpartition(":")[0]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Editions:
    """Compares all of `events` with what their streams hold, before any is sent. Iterate once.

    It raises `InputError` if a file can be told neither for an old one nor for a new one.
    """

    def __init__(self, events: Iterable[Sending], ask: Ask, stack: ExitStack) -> None:
        self.notes: list[str] = []
        self._events: Spool[Sending] = Spool(stack)
        self._done = 0
        # By the file's name, and then by the suffix of an earlier edition.
        self._earlier: dict[str, dict[str, Likeness]] = defaultdict(lambda: defaultdict(Likeness))
        digests: dict[str, blake2b] = defaultdict(lambda: blake2b(digest_size=4))
        files: dict[str, set[str]] = defaultdict(set)
        with ExitStack() as sorting:
            rows: Spool[Record] = Spool(sorting, keys=1)
            for kind, record in events:
                self._events.add((kind, record))
                if kind != "outcome":
                    rows.add(record, sortable(record.stream))
                    files[record.stream].add(file := _file_of(record.id))
                    digests[file].update(ascii(record[1:7]).encode())
            for stream, records in groupby(rows, lambda record: record.stream):
                if reply := self._remembered(stream, files[stream], ask):
                    self._compare(records, files[stream], reply)
        self._suffixes = {file: self._suffix(file, digests[file]) for file in self._earlier}

    @property
    def progress(self) -> float:
        return self._done / max(self._events.count, 1)

    def __iter__(self) -> Iterator[Sending]:
        for kind, record in self._events:
            self._done += 1
            suffix = self._suffixes.get(_file_of(record.id))
            yield kind, record._replace(id=f"{record.id}{suffix}") if suffix else record

    def _remembered(self, stream: str, files: set[str], ask: Ask) -> Message | None:
        prefix = os.path.commonprefix([f"{file}:" for file in files])  # noqa: RUF071
        reply = ask({"type": "remembered", "stream": stream, "prefix": prefix})
        if reply["type"] != "error":
            return reply
        if reply["code"] == "unknown_type":
            self.notes = [
                "This service is too old to say what it holds, so a new file under an old name "
                f"may revise old pairs. Upgrade it, or {_REMEDY}."
            ]
        elif reply["code"] not in _NOTHING_TO_REVISE:
            raise InputError(reply["message"], reply["code"])
        return None

    def _compare(self, records: Iterable[Record], files: set[str], reply: Message) -> None:
        held: dict[str, list[tuple[str, Message]]] = defaultdict(list)
        for row in reply["rows"]:
            if (id := _ID.fullmatch(str(row["id"]))) and _file_of(id[1]) in files:
                held[id[1]].append((id[2] or "", row))
        shared: dict[str, dict[Horizon, Record]] = defaultdict(dict)
        first_lines: dict[str, str] = {}
        for record in records:
            first_lines.setdefault(_file_of(line := str(record.id)), line)
            if line in held:
                shared[line][record.horizon] = record
        starts = {(file, s) for file, line in first_lines.items() for s, _ in held.get(line, ())}
        for line, rows in held.items():
            file = _file_of(line)
            for suffix, row in rows:
                likeness = self._earlier[file][suffix]
                likeness.faded |= reply["has_forgotten"] and (file, suffix) not in starts
                if line in shared:
                    likeness.compare(row, shared[line].get(row["horizon"]))

    def _suffix(self, file: str, digest: blake2b) -> str:
        earlier = self._earlier[file]
        alike = {
            suffix: likeness
            for suffix, likeness in earlier.items()
            if likeness.verdict() != Verdict.OTHER
            # The last rows of a long gone file, such as a night's zeros, identify nothing.
            and (likeness.varies or likeness.dated or not likeness.faded or len(earlier) == 1)
        }
        if alike:
            suffix = max(alike, key=lambda s: (alike[s].matching - alike[s].revised, s))
            self._accept(file, alike[suffix])
            return suffix
        while (suffix := f"~{digest.hexdigest()}") in earlier:
            digest.update(b"\0")
        self.notes.append(
            f"{file} is a new file under an old name. Its rows are learned as new pairs, with the "
            f"ids {file}:LINE{suffix}, and the earlier ones stay as they are."
        )
        return suffix

    def _accept(self, file: str, likeness: Likeness) -> None:
        """Note how a file differs from its earlier edition, or refuse it if it may be a new one."""
        if likeness.verdict() == Verdict.UNCLEAR:
            change = (
                f"another forecast or time for {_counted(likeness.other_pairs, 'pair')}"
                if likeness.other_pairs
                else f"the same forecasts with {_counted(likeness.revised, 'other outcome')}"
            )
            raise InputError(
                f"cannot tell whether {file} is new, or corrects the file that came under this "
                f"name before: it has {change}. Nothing was sent; {_REMEDY}, or give a new file "
                "a new name",
                "conflict",
            )
        changes = [
            f"{verb} {_counted(count, noun)}"
            for verb, count, noun in (
                ("revises", likeness.revised, "outcome"),
                ("changes", likeness.other_waiting, "waiting forecast"),
            )
            if count
        ]
        if changes:
            self.notes.append(f"{file} corrects an earlier file: it {' and '.join(changes)}.")
        if likeness.faded:
            self.notes.append(
                f"{file} was sent before, but its first rows are no longer remembered, so its "
                "rows may be learned twice. Send only new rows, or raise the setting remember."
            )
