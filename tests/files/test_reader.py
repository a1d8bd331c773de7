import gzip
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from streamuq import verify
from streamuq.batch.exact_cpa import ExactCpa
from streamuq.cli.main import main
from streamuq.errors import InputError
from streamuq.files.columns import Columns
from streamuq.files.reader import Reader
from streamuq.files.scratch import scratch_database
from streamuq.files.times.dates import moment
from tests.support import data_file

CLEAN = "date,forecast,outcome\n2024-01-12,1234.5,2\n2024-01-13,3,-4.25\n"
DAY = 1705017600
PAIRS = [(DAY, 1234.5, 2), (DAY + 86400, 3, -4.25)]
FORMS = [
    *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
    *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", "  ", " , ")),
    *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\r\r\n", ",,\n\n")),
    "date,yhat,y\n45303,1234\uff0e\uff15,2\n45304,3,-4.25\n",
    gzip.compress(CLEAN.encode(), mtime=0),
    CLEAN.replace("outcome", "Actual (°C)").encode("cp1252"),
    f"Forecast and actual\n# by us, 2024\n{CLEAN}Total,1237.5,-2.25\nSource: us\n",
    "Datum; FCST ;Obs\n13.01.2024;3;-4,25\n12.01.2024;1.234,5;2\n",
    'date,time,yhat,y\n1/12/2024,12:00 AM,"1,234.5",2\n1/13/2024,00:00,3,-4.25\n',
    '{"ds":"2024-01-12","yhat":1234.5,"y":2}\n{"y":-4.25,"yhat":3,"ds":"2024-01-13"}',
]


def records(path, timed=False, **columns):
    with Reader(path, Columns(**columns), timed) as reader:
        return list(reader), reader.skipped.lines


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "f.xls").write_bytes(content.encode() if type(content) is str else content)
        return records(tmp_path / "f.xls", **options)

    return read


@pytest.mark.parametrize("content", FORMS)
def test_saved_forms_equal_the_clean_file(read, content):
    assert [record[4:7] for record in read(content)[0]] == PAIRS


def test_parquet_and_xlsx(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Title"], ["yhat", "y"], [1.234, 2]):
        book.active.append(row)
    book.save(tmp_path / "a")
    table = pa.table({"yhat": [1.234], "y": [2]})
    pq.write_table(table, tmp_path / "b")
    assert [r[5:7] for name in "ab" for r in records(tmp_path / name)[0]] == [(1.234, 2)] * 2


@pytest.mark.parametrize(
    "cell", ["12 January 2024", "Jan 12, 2024", "20240112", "2024/01/12 01:00+01:00", f"{DAY}000"]
)
def test_date_spellings(cell):
    assert moment(cell, "dmy") == DAY


def test_the_whole_column_decides_and_ambiguity_names_its_flag(read):
    text = "date;yhat;y\n" + "01/02/2024;1.234;1\n" * 400
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(text)
    assert read(text, decimal="point")[0][0][4:6] == (None, 1.234)
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        read(text, decimal="point", timed=True)
    assert read(text + "13/02/2024;2,5;1\n")[0][0][4:6] == (DAY + 20 * 86400, 1234)


def test_rows_without_a_pair_are_counted(read):
    found, skipped = read("yhat,y\n1,2\n1,ND\n-,2\noops,2\n1,2,3\n")
    assert [record.outcome for record in found] == [2, None]
    reasons = "no outcome", "no forecast", "an unreadable forecast", "too many cells"
    assert skipped == {reason: [line] for line, reason in enumerate(reasons, 3)}


def test_nixtla_models_become_streams(read):
    text = "unique_id,ds,cutoff,y,ETS,ETS-lo-90,Naive\na,2,1,5,6,0,7\n"
    assert [(r.stream, r.forecast) for r in read(text)[0]] == [("a/ETS", 6), ("a/Naive", 7)]
    assert [(r.stream, r.forecast) for r in read(text, forecast="ets")[0]] == [("a", 6)]


def test_a_repeated_hour_joins_as_two_pairs(read, tmp_path):
    (tmp_path / "o").write_text("time;obs\n29.10.2023 02:00;3\n29.10.2023 02:00;4\n")
    text = "time,fcst\n2023-10-29T02:00,1\n2023-10-29T02:00,2\n"
    found, _ = read(text, outcomes=tmp_path / "o", join="time", id="time")
    assert [record[5:7] for record in found] == [(1, 3), (2, 4)]


def test_the_spilled_cpa_is_exact(rng):
    x, y = rng.integers(0, 20, (2, 300)).tolist()
    with scratch_database() as database:
        spill = ExactCpa(database)
        spill.add(("s", *pair) for pair in zip(x, y, strict=True))
        assert spill.cpa("s") == pytest.approx(verify.cpa(x, y))


def test_import_loads_standard_input_as_history(tmp_path):
    state = ["--state", str(tmp_path / "state")]
    assert "2 learned" in CliRunner().invoke(main, ["import", "-", *state], input=CLEAN).output
    [row] = json.loads(CliRunner().invoke(main, ["streams", "--json", *state]).stdout)["streams"]
    assert (row["stream"], row["n"]) == ("stdin", 2)


@pytest.mark.parametrize(
    ("name", "pairs", "mae"),
    [
        ("entsoe_be_load_2017", 5181, 239.2536),
        ("eirgrid_windActual_2023_10", 2980, 234.3856),
        ("smard_Prognostizierter_Stromverbrauch_2023_2024_Tag_de", 365, 42397.02),
    ],
)
def test_files_as_published(name, pairs, mae):
    arguments = ["replay", str(data_file(f"as-published/{name}.csv")), "--json"]
    if name.startswith("smard"):
        other = data_file("as-published/smard_Realisierter_Stromverbrauch_2017_2024_Tag_de.csv")
        arguments += ["--outcomes", str(other), "--join", "Datum von", "--forecast", "Gesamt"]
    stats = json.loads(CliRunner().invoke(main, arguments).stdout)["streams"][name]
    assert (stats["pairs"], stats["mae"]) == (pairs, pytest.approx(mae, rel=3e-7))
