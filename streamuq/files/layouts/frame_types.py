"""What a data frame's types and index say about its times and series, which its names do not."""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, product

import numpy as np

from streamuq._checks import Floats
from streamuq._durations import span
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.chunks.cells import Cells
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.chunks.coding import grouped
from streamuq.files.chunks.moments import Moments
from streamuq.files.columns import Columns, Names, Places
from streamuq.files.layouts.wide import Side
from streamuq.files.tabular import FEW_ROWS, Noted, Rearranged, Tabular, listing
from streamuq.files.times import finding

_AHEAD = re.compile("horizon|lead|ahead|^step|^h$").search


def with_typed_times(table: Tabular, columns: Columns) -> Side:
    """Name a column of years or of timedeltas as the time, where the table has no other."""
    header, types = table.header, table.types
    if len(types.unnamed_times) > 1 and not (columns.time or columns.issued):
        raise InputError(
            f"the index has several unnamed levels of times, {listing(types.unnamed_times)}; "
            "say which is which with --time and --issued"
        )
    if not (types.years or types.durations):
        return table, columns
    issued = _given(header, columns.issued) or names.matching(finding.ISSUED, header)
    if not columns.time:
        taken = _given(header, columns.stream, columns.horizon, columns.features, columns.id)
        free = [p for p in range(len(header)) if p not in (*issued, *taken)]
        typed = [p for p in free if header[p] in (*types.years, *types.durations)]
        others = [p for p in free if p not in typed]
        has_dates = any(table.mostly(p, finding.is_date) for p in others)
        if not (has_dates or set(others) & {*finding.named_as_times(header)} or _has_leads(table)):
            table, columns = _with_time_among(table, columns, typed)
    if any(header[place] in types.durations for place in _given(header, columns.time)):
        both = (*_given(header, columns.time), *issued)
        if all(header[place] in types.durations for place in both):
            table = _SinceEpoch(table, both)
    return table, columns


def _given(header: list[str], *flags: Names | None) -> list[int]:
    listed = (names.listed(flag, header) for flag in flags if flag)
    return [p for name in chain.from_iterable(listed) for p in names.named(name, header)]


def _has_leads(table: Tabular) -> bool:
    """Whether issue times are dates, so that a timedelta beside them can only be a horizon."""
    issued = names.matching(finding.ISSUED, table.header)
    return not table.types.years and any(table.mostly(place, finding.is_date) for place in issued)


def _with_time_among(table: Tabular, columns: Columns, typed: list[int]) -> Side:
    """Name the one of these typed columns that is surely the time, if there is one."""
    header, types = table.header, table.types
    named = [header[place] for place in typed if place in names.obvious("time", header)]
    rest = [header[place] for place in typed if not _AHEAD(names.bare(header[place]))]
    sure = named or [name for name in rest if name in (*types.years, *types.levels)]
    if len(sure) == 1:
        return table, replace(columns, time=sure)
    if sure:
        raise InputError(f"{listing(sure)} could each be the time; say which with --time")
    for first, name in product(islice(table.chunks(FEW_ROWS), 1), rest):
        moves = np.diff(_seconds(first.column(header.index(name))))
        falls, rises = np.count_nonzero(moves < 0), np.count_nonzero(moves > 0)
        if falls > 2 * rises:
            raise InputError(
                f"the timedelta {name!r} runs backwards; name it with --time if it is the time, "
                "and else set --time to none"
            )
        if falls:
            note = f"The timedelta {name!r} is not used. If it is the time, name it with --time."
            table = Noted(table, note)
    return table, columns


def _seconds(cells: Cells) -> Floats:
    def read(cell: str) -> float | None:
        whole, _, fraction = cell.partition(".")
        length = span(whole)
        return length.size + float(f"0.{fraction}") if length else None

    return cells.coded.each(read, np.float64)


class _SinceEpoch(Rearranged):
    """Timedeltas as so long after the start of 1970, so that delays and periods apply to them."""

    def __init__(self, inner: Tabular, places: tuple[int, ...]) -> None:
        super().__init__(inner, inner.header)
        self._places = places

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(self.chunks(FEW_ROWS))

    def chunks(self, size: int) -> Iterator[Chunk]:
        for chunk in self.inner.chunks(size):
            for place in dict.fromkeys(self._places):
                seconds = _seconds(chunk.column(place))
                counts = np.round(np.nan_to_num(seconds) * 1e6).astype(np.int64)
                if not (moments := Moments.of(counts, "us", np.isnan(seconds), None)):
                    raise InputError(f"{self.header[place]!r} reaches over 280 years; give dates")
                chunk = chunk.with_column(place, moments)
            yield chunk


def with_unnamed_levels(table: Tabular, columns: Columns, places: Places) -> Side:
    """Let the index's unnamed levels name the streams, where series would otherwise merge."""
    header = table.header
    levels = [
        p for name in table.types.unnamed_labels if (p := header.index(name)) not in places.used()
    ]
    if columns.stream or not levels:
        return table, columns
    own, times = [header[place] for place in levels], places.time or places.issued
    keys = [*places.stream, *places.time, *places.issued]
    keys += [] if places.horizon is None else [places.horizon]
    if not times:
        keys = places.stream
    if _distinct(table, [*keys, *levels]) > _distinct(table, keys):
        streams = [*(header[place] for place in places.stream), *own]
        note = f"The index's unnamed {listing(own)} tells the series apart, and names the streams."
        return Noted(table, note), replace(columns, stream=streams)
    if _distinct(table, [*places.stream, *levels]) > _distinct(table, places.stream):
        note = (
            f"The index's unnamed {listing(own)} is not used, since its labels share no time. If "
            "they are different series, name it with --stream."
        )
        return Noted(table, note), columns
    return table, columns


def _distinct(table: Tabular, places: list[int]) -> int:
    """How many combinations some columns have. A frame is in memory, and so may its codes be."""
    whole = next(table.chunks(sys.maxsize), None)
    return (
        len(grouped([whole.column(p).coded.codes for p in places], len(whole))[1]) if whole else 0
    )
