"""A row's line, as messages show it.

In a table of several files, a line has its file's number above `LINE_BITS`. That orders it among
the lines of them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

from streamuq.columns.block import LINE_BITS

# A line's number, or in a table of several files a text such as "12 of east.csv".
ShownLine = int | str


class CellOnLine(NamedTuple):
    """A cell that a message may quote, with its line."""

    line: ShownLine
    text: str


def file_of(line: int, files: Sequence[str]) -> str | None:
    """The name of a line's file, if its table is made of several `files`."""
    return files[line >> LINE_BITS] if files and line >= 0 else None


def line_in_file(line: int, file: str | None) -> ShownLine:
    """A line as messages show it, given what `file_of` says of it."""
    return line if file is None else f"{line & (1 << LINE_BITS) - 1} of {file}"


def shown_line(line: int, files: Sequence[str]) -> ShownLine:
    """A line of a table that is made of these `files`, as messages show it."""
    return line_in_file(line, file_of(line, files))
