"""What a compiled step is given: the window as flat arrays, and memory to write its result in."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import step
from streamuq.archive.pointers import at


class Chunked(NamedTuple):
    """A window's pairs in sorted order, as `chunks` lays them out."""

    pairs: Floats
    chunks: Ints
    live: int


class Room(NamedTuple):
    """Memory that starts a cache line, and is handed out in rows that each fit a prediction."""

    memory: Floats
    length: int
    row_length: int


@step
def in_lines(floats: int) -> int:
    """A number of floats, rounded up to whole cache lines. No load of lanes then straddles two."""
    return (floats + 7) & -8


@step
def row_of(room: Room, index: int) -> Floats:
    return at(room.memory, index * room.row_length)


@step
def after(room: Room, rows: int) -> Room:
    """The room that is left once so many rows are taken."""
    return Room(row_of(room, rows), room.length - rows * room.row_length, room.row_length)


def aligned_memory(floats: int) -> Floats:
    memory = np.empty(floats + 8)
    return memory[-memory.ctypes.data // 8 % 8 :]
