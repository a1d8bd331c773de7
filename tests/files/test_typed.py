"""What openpyxl and pyarrow do not hand over as it is."""

import json
import os
import subprocess
import sys
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamuq import InputError
from streamuq.files.columns import Columns
from streamuq.files.reader import Reader


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in [("stream", "forecast", "outcome", "note"), *rows]:
        book.active.append(row)
    book.save(path)
    return path


def read(path):
    with Reader(path, Columns()) as reader:
        return [record.outcome for record in reader], reader.skipped.counts


@pytest.mark.parametrize(
    ("row", "column"),
    [(("a", 1, "=B3+1"), "outcome"), (("a", "=C3", 2), "forecast"), (("=A2", 1, 2), "stream")],
)
def test_a_formula_without_its_value_is_refused_with_the_remedy(tmp_path, row, column):
    with pytest.raises(InputError, match=f"line 3: '{column}' is a formula.*save it"):
        read(workbook(tmp_path / "f.xlsx", ("a", 1, 2), row))


def test_formulas_in_other_columns_and_in_totals_do_no_harm(tmp_path):
    total = "=SUM(B2:B3)", "=SUM(C2:C3)"
    rows = ("a", 1, 2, "=C2-B2"), ("a", 1, None), (None, *total, "total"), (None, *total)
    outcomes, skipped = read(workbook(tmp_path / "f.xlsx", *rows))
    assert outcomes == [2, None]
    assert skipped == {"no outcome": 1, "a total": 1, "only formulas saved without values": 1}


def test_calculated_formulas_are_read_even_if_they_give_empty_text(tmp_path):
    plain = workbook(tmp_path / "plain.xlsx", ("a", 1, "=1+1"), ("a", 1, "=T(1)"))
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "f.xlsx", "w") as target:
        for name in source.namelist():
            xml = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            xml = xml.replace(b"1+1</f><v>", b"1+1</f><v>2").replace(b'"C3"', b'"C3" t="str"')
            target.writestr(name, xml)
    assert read(tmp_path / "f.xlsx") == ([2, None], {"no outcome": 1})


def test_nanoseconds_are_read_alike_with_and_without_pandas(tmp_path):
    moments = [-1, 1_700_000_000_000_000_000, 1_700_000_000_000_000_001]
    columns = {
        "time": pa.array(moments, pa.timestamp("ns", "Europe/Berlin")),
        "naive": pa.array([None, 1, 2], pa.timestamp("ns")),
        "clock": pa.array([1, 2, 3], pa.time64("ns")),
        "lead": pa.array([1, 2, 3], pa.duration("ns")),
        "nested": pa.array([[1], [2], None], pa.list_(pa.timestamp("ns"))),
    }
    path = tmp_path / "f.parquet"
    pq.write_table(pa.table(columns | {"forecast": [1, 2, 3], "outcome": [1, 2, 3]}), path)
    with Reader(path, Columns(id="time")) as reader:
        expected = [[record.id, record.time] for record in reader]
    assert expected[2] == ["2023-11-14T23:13:20.000000001+01:00", 1_700_000_000]
    (tmp_path / "pandas.py").write_text("raise ImportError")
    code = (
        "import json, pathlib; from streamuq.files import columns, reader\n"
        "with reader.Reader(pathlib.Path('f.parquet'), columns.Columns(id='time')) as records:\n"
        "    print(json.dumps([[record.id, record.time] for record in records]))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    assert json.loads(found) == expected
