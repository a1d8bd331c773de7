"""Partitioned folders, Arrow files, headers of several rows, hubs' extra columns and patterns."""

import csv

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.replaying import INPUTS, column, invoke, overall, replayed, write

MONTHS = pd.date_range("2023-09-01", periods=8, freq="MS")


def maes(result):
    return {name: round(stats["mae"], 3) for name, stats in result["streams"].items()}


def predictions(*arguments):
    rows = replayed(*arguments, "--method", "residual")["rows"]
    return sorted([row[k] for k in ("stream", "time", "issued", "n", "crps")] for row in rows)


def folds(stores=(2001, 2002)):
    rows = [
        (store, MONTHS[now + ahead], MONTHS[now], 10.0 * k + now, 10.0 * k + (now + ahead) ** 2)
        for k, store in enumerate(stores)
        for now in range(6)
        for ahead in (1, 2)
    ]
    return pd.DataFrame(rows, columns=["store", "ds", "cutoff", "forecast", "y"])


@pytest.mark.parametrize("by", [["cutoff"], ["store"], ["store", "cutoff"], ["ds"]])
@pytest.mark.parametrize("stores", [(2001, 2002), ("a/b", "c d=%")])
def test_a_partitioned_folder_with_two_appends_is_its_table(tmp_path, by, stores):
    table = folds(stores)
    table.to_parquet(tmp_path / "one.parquet")
    for part in (table[::2], table[1::2]):
        part.to_parquet(tmp_path / "parts", partition_cols=by)
    expected = predictions(tmp_path / "one.parquet", "--stream", "store")
    assert predictions(tmp_path / "parts", "--stream", "store") == expected
    assert max(int(row[3]) for row in expected) == 5


@pytest.mark.parametrize("by", [["cutoff"], ["store"], []])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_the_files_of_one_series_are_one_stream(tmp_path, by, zone):
    table = folds([7])
    table[["ds", "cutoff"]] = table[["ds", "cutoff"]].apply(lambda c: c.dt.tz_localize(zone))
    table.to_parquet(tmp_path / "sales.parquet")
    for part in (table[:5], table[5:]):
        pq.write_to_dataset(pa.table(part), tmp_path / "sales", by)
    assert predictions(tmp_path / "sales") == predictions(tmp_path / "sales.parquet")


@pytest.mark.parametrize("stores", ["ab", (7, 8)])
def test_a_partition_of_series_is_a_stream_unless_it_has_another_role(tmp_path, stores):
    table = folds(stores).assign(month=lambda table: table.index % 2 + 1)
    table.to_parquet(tmp_path / "parts", partition_cols=["store", "month"])
    streams = replayed(tmp_path / "parts")["streams"].values()
    assert {stats["stream"] for stats in streams} == {f"store={store}" for store in stores}
    streams = replayed(tmp_path / "parts", "--features", "store")["streams"].values()
    assert {stats["stream"] for stats in streams} == {"parts"}


def test_a_single_partition_and_a_missing_label(tmp_path):
    folds([7]).to_parquet(tmp_path / "one", partition_cols=["store"])
    assert "7" in replayed(tmp_path / "one", "--stream", "store")["streams"]
    folds(["a", None]).to_parquet(tmp_path / "two", partition_cols=["store"])
    assert replayed(tmp_path / "two", "--stream", "store")["skipped"]["no stream"]["rows"] == 12


def test_text_files_that_people_named_stay_a_stream_each(tmp_path):
    for model in "ab":
        write(tmp_path / f"model={model}" / "x.csv", "forecast,actual", [(1, 2), (2, 3)])
    assert set(replayed(tmp_path)["streams"]) == {"model=a/x", "model=b/x"}


def hub(issued):
    rows = [
        ("01", issued, horizon, issued + pd.Timedelta(weeks=horizon), "quantile", 0.5, 9.0, 8.0)
        for horizon in (-1, 0, 1)
    ]
    header = "location reference_date horizon target_end_date output_type output_type_id value obs"
    return pd.DataFrame(rows, columns=header.split())


def test_a_hubs_arrow_files_are_read_and_other_formats_named(tmp_path):
    folder = tmp_path / "model-output" / "team"
    folder.mkdir(parents=True)
    days = pd.date_range("2024-01-06", periods=3, freq="7D")
    hub(days[0]).to_csv(folder / "2024-01-06-team.csv", index=False)
    hub(days[1]).to_feather(folder / "2024-01-13-team.arrow")
    last = pa.table(hub(days[2]))
    with pa.ipc.new_stream(folder / "2024-01-20-team.arrow", last.schema) as stream:
        stream.write(last)
    (folder / "2024-01-27-team.csv.zip").write_bytes(b"")
    result = replayed(tmp_path)
    assert overall(result) == (9, 1)
    assert {row["stream"] for row in result["rows"]} == {"01"}
    assert any("2024-01-27-team.csv.zip" in note for note in result["notes"])


def test_a_damaged_arrow_file_is_refused(tmp_path):
    (tmp_path / "a.arrow").write_bytes(b"ARROW1\0\0 and no more")
    assert "as arrow" in invoke("replay", tmp_path / "a.arrow", ok=False).output


def test_a_horizon_below_zero_is_written_as_a_number(tmp_path):
    hub(pd.Timestamp("2024-01-06")).to_csv(tmp_path / "hub.csv", index=False)
    assert column(replayed(tmp_path / "hub.csv"), "horizon") == [-1, 0, 1]
    for name in ("out.parquet", "out.xlsx"):
        invoke("replay", tmp_path / "hub.csv", "--out", tmp_path / name)
    assert pq.read_table(tmp_path / "out.parquet")["horizon"].to_pylist() == [-1, 0, 1]
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["D"][1:]
    assert [cell.value for cell in cells] == [-1, 0, 1]


def test_a_hubs_year_and_week_name_no_stream():
    result = replayed(INPUTS / "hub-merged.csv")
    assert column(result, "n") == [0, 1, 2, 3]
    assert set(column(result, "stream", str)) == {"XX"}
    assert any("'year', 'week'" in note for note in result["notes"])


def test_calendar_columns_are_known_by_their_values(tmp_path):
    days = pd.date_range("2023-12-09", periods=8, freq="7D")
    table = pd.concat(map(hub, days))
    ends = table["target_end_date"].dt
    table.assign(kw=ends.isocalendar().week, season="2023/24").to_csv(tmp_path / "a.csv")
    assert set(column(replayed(tmp_path / "a.csv"), "stream", str)) == {"01"}
    # Place 1 in January is still a place.
    table[(ends.month == 1).to_numpy()].to_csv(tmp_path / "b.csv")
    assert set(column(replayed(tmp_path / "b.csv"), "stream", str)) == {"01"}


BODY = [(f"2024-0{k + 1}-01", 10 + k, 11 + k, 20 + k, 22 + k) for k in range(3)]


@pytest.mark.parametrize(
    "header",
    [
        ["date,east,east,west,west", ",actual,forecast,actual,forecast"],
        ["Sales", "", ",east,,west,", "date,actual,forecast,actual,forecast"],
        [",actual,forecast,actual,forecast", ",east,east,west,west", "date,,,,"],
        ["site,east,east,west,west", "kind,y_true,y_pred,y_true,y_pred", "date,,,,"],
        [",east,east,west,west", ",y,yhat,y,yhat"],
    ],
)
def test_two_header_rows(tmp_path, header):
    with (tmp_path / "a.csv").open("w", newline="") as file:
        csv.writer(file).writerows([*(line.split(",") for line in header), *BODY])
    assert maes(replayed(tmp_path / "a.csv")) == {"east": 1, "west": 2}


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("swapped", [False, True])
def test_what_pandas_writes_of_two_levels(tmp_path, suffix, swapped):
    assert maes(replayed(INPUTS / "two-headers.csv")) == {"east": 1, "west": 2}
    table = pd.read_csv(INPUTS / "two-headers.csv", header=[0, 1], index_col=0)
    table = table.rename(columns={"east": "7", "west": "8"})
    table = table.swaplevel(axis=1).sort_index(axis=1) if swapped else table
    getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(tmp_path / f"a.{suffix}")
    result = replayed(tmp_path / f"a.{suffix}")
    assert (maes(result), result["skipped"]) == ({"7": 1, "8": 2}, {})


def test_a_title_and_units_stay_out_of_the_names(tmp_path):
    rows = [("date", "forecast", "q", "actual", "q"), ("", "MW", "a", "MW", "b"), *BODY]
    result = replayed(write(tmp_path / "a.csv", "Load,north,,south,", rows))
    assert overall(result) == (3, 10)


def test_a_workbooks_properties_play_no_part():
    assert overall(replayed(INPUTS / "sas-date.xlsx")) == (3, 1)


@pytest.mark.parametrize(
    ("header", "pattern", "mae"),
    [
        ("m1,m2,m3,measured", "m*", 6),
        ("m1,m2,m10,measured", "M?", 8.5),
        ("m1,m2,m3,measured", "m[23]", 4.5),
        ("m1 [K],m2 [K],m3,measured", "m* [K]", 8.5),
        ("m*,m2,m3,measured", "m*,m2", 8.5),
        ("m[1],m1,m3,measured", "m[1],m3", 5),
    ],
)
def test_members_by_a_pattern_never_take_the_outcome(tmp_path, header, pattern, mae):
    path = write(tmp_path / "a.csv", f"month,{header}", [("2024-01", 1, 2, 9, 10)])
    assert overall(replayed(path, "--members", pattern, "--outcome", "measured")) == (1, mae)


def test_a_pattern_that_fits_nothing_is_refused(tmp_path):
    path = write(tmp_path / "a.csv", "m1,m2,obs", [(1, 2, 3)])
    assert "'o*' fits no" in invoke("replay", path, "--members", "o*", ok=False).output
