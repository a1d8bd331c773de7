"""Columns that are read in bulk give what their text gives, cell by cell and at any chunk size."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamuq import InputError
from streamuq.files import reader, rows
from streamuq.files.chunks.cells import Numbers, Texts
from streamuq.files.chunks.moments import Moments
from streamuq.files.columns import Columns
from streamuq.files.conversion import or_none
from streamuq.files.formats.values import cell_of
from streamuq.files.numbers import number, numbers_in
from streamuq.files.reader import Reader
from streamuq.files.tabular import Tabular
from streamuq.files.times import dates
from streamuq.files.times.cells import TimeCells
from streamuq.frames.frame import Frame

LIBRARIES = {"pandas": pa.Table.to_pandas, "polars": pl.from_arrow, "pyarrow": lambda table: table}
# The clocks go back in the fifth hour.
START = datetime(2023, 10, 28, 21, tzinfo=UTC)
TIMES = [
    lambda k: (START + timedelta(hours=k)).astimezone(ZoneInfo("Europe/Berlin")),
    lambda k: (START + timedelta(seconds=1.25 * k)).replace(tzinfo=None),
    lambda k: START.date() + timedelta(days=k),
    lambda k: f"{START + timedelta(days=k):%d/%m/%Y}",
    lambda k: k - 3,
    lambda k: 45_000.0 + k,
]


class AsText(Tabular):
    """The text of each of a frame's values."""

    name = "the table"

    def __init__(self, native):
        columns = Frame(native).columns
        self.header = columns.columns
        self._columns = [
            ["" if null else cell_of(v) for v, null in zip(c.to_list(), c.is_null(), strict=True)]
            for c in columns.iter_columns()
        ]

    def __iter__(self):
        return enumerate(map(list, zip(*self._columns, strict=True)))


def random_case(seed):
    draw, time = random.Random(seed), TIMES[seed % len(TIMES)]
    names = draw.choice([("a", " b"), (1, 2), (0.0, -0.0), (True, False)])
    keys = [(name, k, h) for name in names for k in range(9) for h in (1, 2)]
    draw.choice([list.reverse, draw.shuffle, len])(keys)

    def numbers():
        odd = [float("nan"), float("inf"), 1e200]
        return [draw.choice(odd) if draw.random() < 0.1 else draw.gauss(0, 9) for _ in keys]

    columns = {
        "unique_id": [name for name, _, _ in keys],
        "ds": [time(2 * k + h) for _, k, h in keys],
        "y": numbers(),
        "A": numbers(),
        "B": [draw.randrange(9) for _ in keys],
    }
    if draw.random() < 0.5:
        columns["cutoff"] = [time(2 * k) for _, k, _ in keys]
    blank = draw.randrange(len(keys))
    for values in columns.values():
        for row in (blank, draw.randrange(len(keys))):
            values[row] = None
    options = [{}, {"members": ("A", "B")}, {"forecast": "A", "features": ("B",), "id": "ds"}]
    return pa.table(columns), Columns(**draw.choice([*options, {"where": ("B>2",)}]), wide="no")


def read(table, columns):
    try:
        with Reader(table, columns) as opened:
            records, timing = list(opened), vars(opened.timing) | {"earlier_gaps": None}
            return records, timing, opened.notes, list(opened.skipped.summary().items())
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_typed_table_equals_its_text_at_any_chunk_size(library, monkeypatch):
    records = 0
    for seed in range(24):
        table, columns = random_case(seed)
        native = LIBRARIES[library](table)
        expected = read(AsText(native), columns)
        records += 0 if isinstance(expected, str) else len(expected[0])
        assert read(Frame(native), columns) == expected, seed
        with monkeypatch.context() as patch:
            patch.setattr(rows, "MANY_ROWS", 2 + seed)
            assert read(Frame(native), columns) == expected, seed
    assert records > 500


@pytest.mark.parametrize("library", LIBRARIES)
def test_typed_columns_do_not_become_text(library):
    table = pa.table({"time": [TIMES[0](0)], "x": [1.5], "n": [1]})
    [chunk] = Frame(LIBRARIES[library](table)).chunks(10)
    assert [type(chunk.column(place)) for place in range(3)] == [Moments, Numbers, Numbers]


def test_times_in_bulk_equal_those_read_one_by_one():
    cells = [
        f"{day}{between}{clock}{zone}"
        for day in ("2024-02-29", "2023-02-29", "1969-12-31", "2024-13-01", "0001-01-01")
        for between in "T "
        for clock in (
            "00:00",
            "00:00:00",
            "24:00:00",
            "23:59:60",
            "01:02:03.004",
            "01:02:03.000007",
        )
        for zone in ("", "Z", "+05:30", "-03:00", "+25:00")
    ]
    cells += ["2024-02-29", "0", "007", "45000", "202401", "20240131", "1700000000", "é", ""]
    times = TimeCells.of(Texts(cells))
    assert 100 < len(times.odd_rows) < len(cells) - 50
    assert or_none(times.positions("dmy")) == [dates.position(cell, "dmy") for cell in cells]
    assert or_none(times.filled(times.plain.offset, dates.offset)) == list(map(dates.offset, cells))


@pytest.mark.parametrize("mark", ".,")
def test_numbers_in_bulk_equal_those_read_one_by_one(mark):
    cells = ["1", "1.5", "1,5", "1.234", "1_0", "inf", "nan", "1e101", "+.5e1", "(3)", "5%", ""]
    for some in (cells, *([cell] for cell in cells)):
        assert or_none(numbers_in(some, mark)) == [number(cell, mark) for cell in some]


def test_small_files_share_a_block_and_are_all_named_from_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_LEAST_ROWS", 4)
    names = [f"m-{year}.parquet" for year in (2022, 2023, 2024)]
    for name in names:
        pq.write_table(pa.table({"forecast": [1.0, 2.0], "outcome": [3, None]}), tmp_path / name)
    with Reader(tmp_path, Columns()) as opened:
        assert opened.labels.files == names
        assert not opened.repeats_lines
        first, last = opened.blocks()
    assert list(map(opened.labels.line_id, first.line[1:3])) == [f"{names[0]}:2", f"{names[1]}:1"]
    np.testing.assert_array_equal(last.outcome, [3, np.nan])
    assert opened.skipped.lines == {"no outcome": [f"2 of {name}" for name in names]}


def test_a_line_with_a_column_for_each_step_is_repeated(tmp_path):
    (tmp_path / "f.csv").write_text("issued,day1,day2,actual\n2024-01-01,1,2,3\n2024-01-02,4,5,6\n")
    with Reader(tmp_path / "f.csv", Columns()) as opened:
        assert opened.repeats_lines
        assert [block.line.tolist() for block in opened.blocks()] == [[2, 2, 3, 3]]
