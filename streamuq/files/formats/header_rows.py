"""A header of several rows, as pandas and spreadsheets write one for columns in groups."""

from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

from streamuq.files.chunks.chunk import Row
from streamuq.files.numbers import is_number

_MOST_LEVELS = 4


class Header(NamedTuple):
    """The columns' names, and the lines that they were read from."""

    names: list[str]
    first_line: int
    last_line: int


def joined_name(levels: Iterable[object]) -> str:
    """One name for a column that has a label on each of several levels, such as east_actual."""
    labels = (" ".join(str(label).split()) for label in levels)
    # So pandas labels a header's empty cells.
    return "_".join(label for label in labels if label and not label.startswith("Unnamed: "))


def whole_header(sample: list[Row], line: int, names: list[str]) -> Header:
    """The header on this line, with the rows beside it if only they tell its columns apart."""
    rows = [cells for _, cells in sample]
    first = last = [number for number, _ in sample].index(line)
    below = [cells for cells in rows[last + 1 :] if any(map(is_number, cells))][:_MOST_LEVELS]
    values = sorted({p for cells in below for p, cell in enumerate(cells) if p and is_number(cell)})

    def unclear(start: int, end: int) -> int:
        """How many columns of values have no name of their own in these rows."""
        own = [*_names(rows[start : end + 1]), *[""] * (max(values, default=0) + 1)]
        counts = Counter(own[place] for place in values)
        return sum(count for name, count in counts.items() if count > 1 or not name)

    left, blank = unclear(first, last), sum(not "".join(names[p : p + 1]) for p in values)
    # Repeated labels leave most columns unclear, and merged cells at least half of them blank.
    if not left or (2 * left <= len(values) and 2 * blank < len(values)):
        return Header(names, line, line)
    while left and last - first + 1 < _MOST_LEVELS:
        wider = [(first - 1, last)] if first else []
        wider += [(first, last + 1)] if _holds_labels(rows[last + 1 : last + 3]) else []
        best = min(wider, key=lambda ends: unclear(*ends), default=(first, last))
        if unclear(*best) >= left:
            break
        (first, last), left = best, unclear(*best)
    if left:
        return Header(names, line, line)
    names = _names(rows[first : last + 1])
    if rows[last + 1 :] and _names_index(rows[last + 1]):
        last += 1
        names = [index or own for index, own in zip_longest(rows[last][: len(names)], names)]
    return Header(names, sample[first][0], sample[last][0])


def _names(levels: list[list[str]]) -> list[str]:
    """The columns' names, joined from the header's levels.

    Above the last level, a label holds until the next one, as that of merged cells does.
    """
    width = max((p + 1 for cells in levels for p, cell in enumerate(cells) if cell), default=0)
    *upper, lowest = ((cells + [""] * width)[:width] for cells in levels)
    filled = [own[:1] + _spread(own[1:]) for own in upper]
    return list(map(joined_name, zip(*filled, lowest, strict=True)))


def _spread(labels: list[str]) -> list[str]:
    spread = labels[:1]
    for label in labels[1:]:
        spread.append(label or spread[-1])
    return spread


def _holds_labels(rows: list[list[str]]) -> bool:
    """Whether the first of these rows is a level of the header, whose labels may be numbers."""
    if not rows or not any(rows[0]):
        return False
    return not (rows[0][0] and any(map(is_number, rows[0]))) or any(map(_names_index, rows[1:]))


def _names_index(cells: list[str]) -> bool:
    """Whether a row is the one in which pandas names the index, and no other column."""
    given = [cell for cell in cells if cell]
    leads = cells[: len(given)] == given and 0 < len(given) < len(cells) - 1
    return leads and not any(cell[0].isdecimal() for cell in given)
