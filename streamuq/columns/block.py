"""Some rows of a table, and the names that their codes stand for."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.columns.arrays import Arrays, Objects
from streamuq.engine.events import Horizon

Value = TypeVar("Value", bound=Hashable)
# In a table of several files, a line's number is in these bits, and its file's place above them.
LINE_BITS = 40


class Codes(Generic[Value]):
    """Numbers for values, in the order in which they first come."""

    def __init__(self, *first: Value) -> None:
        self.values: list[Value] = [*first]
        self._codes = {value: code for code, value in enumerate(first)}

    def __len__(self) -> int:
        return len(self.values)

    def of(self, value: Value) -> int:
        code = self._codes.setdefault(value, len(self.values))
        if code == len(self.values):
            self.values.append(value)
        return code

    def of_each(self, values: Iterable[Value]) -> Ints:
        return np.fromiter(map(self.of, values), np.int64)


@dataclass
class Labels:
    """What the codes in all blocks of one table stand for. It grows as the table is read."""

    # The file's name, or that of each file if the table is made of several.
    file: str = "table"
    files: list[str] = field(default_factory=list)
    members: list[str] = field(default_factory=list)
    # Those of the table's own quantiles, rising.
    levels: list[float] = field(default_factory=list, kw_only=True)
    streams: Codes[str] = field(default_factory=Codes)
    horizons: Codes[Horizon] = field(default_factory=lambda: Codes(None))
    runs: Codes[str | None] = field(default_factory=lambda: Codes(None))

    def line_id(self, line: int) -> str:
        """The id of a row that has no other."""
        if self.files:
            return f"{self.files[line >> LINE_BITS]}:{line & (1 << LINE_BITS) - 1}"
        return f"{self.file}:{line}"


@dataclass
class Block(Arrays):
    """Some of a table's forecasts as columns, with a row for each.

    A line with several models has several rows. NaN is missing. The last five fields are None in
    all of a table's blocks, or in none.
    """

    line: Ints
    stream: Ints
    horizon: Ints
    # Rows that agree in this were issued together.
    run: Ints
    # Seconds since 1970, a step number, or the likelier reading of a date that is in doubt.
    target: Floats
    issued: Floats
    # How many seconds the row's own clock is ahead of UTC.
    offset: Floats
    forecast: Floats
    outcome: Floats
    members: Floats | None  # with a column for each of `Labels.members`
    features: Objects | None  # a map for each row
    id: Objects | None  # as text, if a column gives it
    # For each row, pairs of a time of release and a value. `outcome` is the last of those values.
    releases: Objects | None = field(default=None, kw_only=True)
    # With a column for each of `Labels.levels`.
    quantiles: Floats | None = field(default=None, kw_only=True)
