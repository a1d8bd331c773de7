"""Rows whose outcomes are long overdue, packed so that they cost a run next to nothing."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamuq._stored import pack, unpack
from streamuq.daily.entries import Entry, entries_state, restored_entries
from streamuq.daily.keys import Key


class _Packet(NamedTuple):
    """Some packed rows, with their number and the range of their times."""

    first: float  # the earliest and the latest time that its rows are for
    last: float
    rows: int
    content: bytes


class Overdue:
    """One stream's overdue rows, in packets.

    A packet is opened only when a table has a time within its range.
    """

    def __init__(self, stream: str, names: list[str], state: Iterable[Any] = ()) -> None:
        self._stream, self._names = stream, names
        self._packets = [_Packet(*packet) for packet in state]

    @property
    def first(self) -> float:
        """The earliest time that a row may be for."""
        return min((packet.first for packet in self._packets), default=np.inf)

    def add(self, entries: dict[Key, Entry], most: int) -> None:
        """Pack the entries. Beyond `most` rows in all, the oldest packets go."""
        targets = [key.target or 0.0 for key in entries]
        content = pack([self._names, entries_state(entries)])
        self._packets.append(_Packet(min(targets), max(targets), len(entries), content))
        self._packets.sort()
        rows = sum(packet.rows for packet in self._packets)
        while rows > most and len(self._packets) > 1:
            rows -= self._packets.pop(0).rows

    def take(self, targets: Iterable[float]) -> dict[Key, Entry]:
        """Remove and return the rows that are for one of these times."""
        taken: dict[Key, Entry] = {}
        wanted = set(targets)
        times, packets, self._packets = np.sort([*wanted]), self._packets, []
        for packet in packets:
            if times.searchsorted(packet.first) == times.searchsorted(packet.last, "right"):
                self._packets.append(packet)
                continue
            names, state = unpack(packet.content, f"the overdue rows of {self._stream!r}")
            entries = restored_entries(self._stream, state, names, self._names)
            taken |= {key: entry for key, entry in entries.items() if key.target in wanted}
            if others := {key: entry for key, entry in entries.items() if key not in taken}:
                content = pack([self._names, entries_state(others)])
                self._packets.append(packet._replace(rows=len(others), content=content))
        return taken

    def state(self) -> list[Any]:
        return [*self._packets]
