"""Bounds on what goes to or from a database at once. Both databases limit a value to 1 GB."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

PIECE_BYTES = 16 * 2**20
PAGE_BYTES = 8 * 2**20
_PAGE_ROWS = 1000
Row = TypeVar("Row")


def first_piece(value: bytes | None, size: int) -> bytes | None:
    """The part of a value that stays in its own row."""
    return value and value[:size]


def later_pieces(value: bytes | None, size: int) -> Iterator[tuple[int, bytes]]:
    """The parts of a value that do not fit its own row, numbered from 1."""
    if value:
        for start in range(size, len(value), size):
            yield start // size, value[start : start + size]


def pages(rows: Iterable[Row], length: Callable[[Row], int]) -> Iterator[list[Row]]:
    """The rows in lists of bounded size. A page ends with the row that fills it."""
    page, filled = [], 0
    for row in rows:
        page.append(row)
        filled += length(row)
        if filled >= PAGE_BYTES or len(page) == _PAGE_ROWS:
            yield page
            page, filled = [], 0
    if page:
        yield page
