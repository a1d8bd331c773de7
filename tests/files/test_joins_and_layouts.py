"""Files as people have them: in two parts, wide, by quantile level, or many."""

import json
import unicodedata
from pathlib import Path

import pytest

from tests.replaying import INPUTS, column, invoke, overall, replayed, write
from tests.support import data_file


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in INPUTS.iterdir():
        Path(path.name).symlink_to(path)


def files(**contents):
    for name, text in contents.items():
        Path(f"{name}.csv").write_text(text.replace(" ", "\n").replace("~", " ") + "\n")


def whole(result):
    return [name for name, stats in result["streams"].items() if stats["horizon"] is None]


@pytest.mark.parametrize(
    ("command", "pairs", "mae"),
    [
        ("vintages-forecast.csv --outcomes vintages-actual.csv --join ds", 4, 1.5),
        ("vintages-forecast.csv --outcomes vintages-actual.csv", 4, 1.5),
        ("sites-forecast.csv --outcomes sites-actual.csv --join date", 4, 0),
        ("sites-forecast.csv --outcomes sites-actual.csv --join date,site", 4, 0),
        ("sites-forecast.csv --outcomes sites-actual.csv --stream site", 4, 0),
        ("sites-forecast.csv --outcomes sites-actual.csv --where site=big", 2, 0),
        ("join-forecast.csv --outcomes join-actual.csv --join target_end_date=date", 1, 1),
        ("join-forecast.csv --outcomes join-actual.csv --join date", 1, 1),
        ("join-forecast.csv --outcomes join-actual.csv", 1, 1),
        ("issue-date-forecast.csv --outcomes issue-date-actual.csv --issued date", 2, 0),
        *(
            (f"issue-date-forecast.csv --outcomes issue-date-actual.csv --issued date {more}", 2, 0)
            for more in (
                "--forecast day1 --join date",
                "--forecast day1 --horizon 1",
                "--horizon 1d",
            )
        ),
        ("hub-model.csv --outcomes hub-target.csv", 1, 0),
        ("hub-model.csv --outcomes hub-target.csv --forecast value --join target_end_date", 1, 0),
        ("hub-model.csv --outcomes hub-target.csv --where output_type_id=0.99", 1, 60),
        ("wide-forecast.csv --outcomes wide-actual.csv", 6, 1.333),
        (
            "wide-forecast.csv --outcomes wide-actual.csv --wide steps --stream id --join id",
            6,
            1.333,
        ),
        ("fold.csv", 4, 0.75),
    ],
)
def test_the_known_cases(command, pairs, mae):
    assert overall(replayed(*command.split())) == (pairs, mae)


def test_streams_are_named_by_several_columns_and_a_fold_is_no_model():
    assert whole(replayed("two-keys.csv", "--stream", "store,sku")) == ["S1/A", "S1/B", "S2/A"]
    assert whole(replayed("fold.csv")) == ["a"]
    files(f="a,b,forecast,actual x/y,z,1,1 x,y/z,1,1")
    assert len(whole(replayed("f.csv", "--stream", "a,b"))) == 2


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("panel.csv", "'station' looks like a stream: try --stream station"),
        ("two-keys.csv", "--stream store,sku"),
        ("fold.csv", "--issued-every fold"),
        ("cutoff.csv --issued none", "--issued cutoff"),
        (
            "issue-date-forecast.csv --outcomes issue-date-actual.csv --forecast day1",
            "--issued date",
        ),
    ],
)
def test_a_column_that_matters_is_pointed_out(command, hint):
    assert hint in invoke("replay", *command.split()).output


def test_names_that_differ_in_form_are_one_and_in_case_get_a_note():
    names = [unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD")]
    rows = [(name, 1, 2) for name in (*names, "zürich")]
    result = replayed(write(Path("f.csv"), "stream,forecast,outcome", rows))
    assert [stats["pairs"] for stats in result["streams"].values()] == [2, 1]
    assert "differ only in case" in result["notes"][-1]


def test_a_key_that_no_column_settles_is_named():
    files(f="date,forecast 2024-01-01,10", o="date,site,actual 2024-01-01,a,1 2024-01-01,b,2")
    message = invoke("replay", "f.csv", "--outcomes", "o.csv", ok=False).stderr
    assert "repeats the key date '2024-01-01'" in message
    assert "lines 2, 3; they differ in 'site'" in message
    assert overall(replayed("f.csv", "--outcomes", "o.csv", "--where", "site=b")) == (1, 8)


def test_an_outcome_that_is_repeated_alike_is_no_fault():
    files(f="date,forecast 2024-01-01,10", o="date,actual 2024-01-01,1 2024-01-01,1.0")
    assert overall(replayed("f.csv", "--outcomes", "o.csv")) == (1, 9)


def test_a_site_without_outcomes_gets_none_of_another():
    files(o="date,site,actual 2024-01-01,big,1000 2024-01-02,big,1100")
    assert overall(replayed("sites-forecast.csv", "--outcomes", "o.csv")) == (2, 0)


def test_shared_columns_that_are_no_keys_do_not_spoil_a_join():
    files(
        f="date,source,wind,forecast 2024-01-01,model,3,10 2024-01-02,model,4,20",
        o="date,source,wind,actual 2024-01-02,meter,3,21 2024-01-01,meter,5,11",
    )
    assert overall(replayed("f.csv", "--outcomes", "o.csv")) == (2, 1)


def test_keys_match_however_they_are_spelled():
    files(
        f="place,day,forecast 01,2024-01-13,10 02,2024-01-13,20",
        o="fips,date,value 2.0,13.01.2024,21 1,13.01.2024,11",
    )
    assert overall(replayed("f.csv", "--outcomes", "o.csv", "--join", "place=fips,day=date")) == (
        2,
        1,
    )


@pytest.mark.parametrize(
    ("conditions", "forecasts"),
    [
        (["store=S1"], [10, 500]),
        (["store=S1", "sku!=A"], [500]),
        (["sku=A,B", "forecast>=20"], [500, 20]),
        (["date>2023-12-31", "forecast<20"], [10]),
    ],
)
def test_rows_are_filtered(conditions, forecasts):
    flags = [part for condition in conditions for part in ("--where", condition)]
    assert column(replayed("two-keys.csv", *flags), "forecast", float) == forecasts


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--where stor", "COL=VALUE"),
        ("--where skus=A", "did you mean 'sku'"),
        ("--where sku=Z", "no row"),
        ("--join date", "--outcomes"),
        ("--issued date", "--horizon"),
        ("--issued date --issued-every 1d", "not both"),
        ("--issued-every 0", "above 0"),
        ("--issued-every fortnight", "unknown --issued-every"),
        ("--issued date --horizon sku", "'A', which is no number"),
        ("--wide steps", "no numbered columns"),
        ("--horizon 99999999y", "beyond the calendar"),
    ],
)
def test_flags_that_cannot_work_say_why(flags, words):
    assert words in invoke("replay", "two-keys.csv", *flags.split(), ok=False).stderr


@pytest.mark.parametrize(
    ("forecasts", "outcomes", "flags", "streams", "expected"),
    [
        (
            "date,north,south 2024-01-01,1,10 2024-01-02,2,20",
            "date,south,north,west 2024-01-02,21,3,0 2024-01-01,11,2,0",
            "",
            ["north", "south"],
            (4, 1),
        ),
        ("date,a_fcst,b_fcst,b_actual,a_actual 2024-01-01,1,10,12,3", "", "", ["a", "b"], (2, 2)),
        (
            "sku,2024-01-01,2024-02-01 x,1,2 y,10,20",
            "sku,2024-02-01,2024-01-01 y,23,13 x,5,4",
            "",
            ["x", "y"],
            (4, 3),
        ),
        ("id,F1,F2 W1,10,11 W2,5", "V1,V2,V3 W2,6, W1,11,12", "", ["W1", "W2"], (3, 1)),
        (
            "date,actual,day1,day2 2024-01-01,1,2,4 2024-01-02,2,3,5 2024-01-03,3,4,6",
            "",
            "--issued date",
            ["f"],
            (3, 0.333),
        ),
        ("date,actual,day1,day2 2024-01-01,1,2,4", "", "--time date", ["f"], (2, 2)),
        (
            "cutoff,h1,h2 2024-01-01,1,2 2024-02-01,3,4",
            "date,actual 2024-02-01,2 2024-03-01,3 2024-04-01,5",
            "",
            ["f"],
            (4, 0.75),
        ),
        (
            "issued,h1,h2 2024-01-01,1,2 2024-01-02,3,4",
            "issued,h1,h2 2024-01-02,4,5 2024-01-01,2,3",
            "",
            ["f"],
            (4, 1),
        ),
        (
            "date,00:00,12:00 2024-01-01,1,2",
            "time,actual 2024-01-01T12:00,4 2024-01-01T00:00,3",
            "",
            ["f"],
            (2, 2),
        ),
    ],
)
def test_wide_files(forecasts, outcomes, flags, streams, expected):
    files(f=forecasts, o=outcomes)
    result = replayed("f.csv", *flags.split(), *["--outcomes", "o.csv"] * bool(outcomes))
    assert (whole(result), overall(result)) == (streams, expected)


def test_a_wide_file_must_say_what_its_date_is():
    command = "replay", "issue-date-forecast.csv", "--outcomes", "issue-date-actual.csv"
    assert "(--issued date) or are for it (--time date)" in invoke(*command, ok=False).stderr


def test_a_hub_of_several_models_and_weeks():
    header = "reference_date,horizon,target_end_date,location,output_type,output_type_id,value"
    days = "2024-01-06", "2024-01-13", "2024-01-20"
    for model, levels in (("a-one", (0.25, 0.5, 0.75)), ("b-two", (0.4, 0.8))):
        for week in (0, 1):
            rows = [
                (days[week], ahead, days[week + ahead], "01", kind, level, 100 * level)
                for level in levels
                for kind in ("cdf", "quantile")
                for ahead in (0, 1)
            ]
            write(Path(f"hub/model-output/{model}/{days[week]}-{model}.csv"), header, rows)
    truth = write(Path("hub/target-data/t.csv"), "date,location,value", [(d, 1, 52) for d in days])
    result = replayed("hub", "--outcomes", truth)
    assert (whole(result), overall(result)) == (["01/a-one", "01/b-two"], (8, 2))
    # Only the second week's horizon 0 has a pair of its own horizon from before its date.
    known = [(row["issued"], row["horizon"]) for row in result["rows"] if row["n"] == "1"]
    assert known == [(days[1], "0")] * 2
    assert {row["file"] for row in result["rows"]} >= {f"a-one/{days[0]}-a-one.csv"}
    one_model = sorted(Path("hub/model-output/a-one").iterdir())
    assert whole(replayed(*one_model, "--outcomes", truth)) == ["01"]
    assert "folder" in invoke("replay", "hub", "--out", "hub/o.csv", ok=False).stderr


def test_the_older_hub_layout():
    files(
        f="forecast_date,target,target_end_date,location,type,quantile,value "
        + " ".join(
            f"2024-01-01,{k}~wk~ahead~inc~death,2024-01-{7 * k - 1:02},US,{kind}"
            for k in (1, 2)
            for kind in ("point,NA,1", "quantile,0.1,5", "quantile,0.5,10")
        ),
        o="date,location,location_name,value 2024-01-06,US,USA,11 2024-01-13,US,USA,13",
    )
    result = replayed("f.csv", "--outcomes", "o.csv")
    assert (len(whole(result)), overall(result), column(result, "horizon")) == (1, (2, 2), [1, 2])


def test_the_published_hub_files():
    model, truth = (
        data_file(f"as-published/hub_{name}.csv")
        for name in ("2022-10-22-MOBS-GLEAM_FLUH", "time-series")
    )
    assert overall(replayed(model, "--outcomes", truth)) == (104, 157.567)


def test_daily_files_are_one_stream_and_sites_are_several():
    for name in ("load_2024-01-02", "load_2024-01-01"):
        write(Path(f"days/{name}.csv"), "date,forecast,actual", [(name[5:], 1, 2), ("", "x", 2)])
    result = replayed("days")
    assert (whole(result), column(result, "n")) == (["load"], [0, 1])
    assert result["skipped"]["an unreadable forecast"]["lines"][1] == "3 of load_2024-01-02.csv"
    files(site1="actual,forecast 2,1", site2="forecast,actual 5,7", other="a,b 1,2")
    result = replayed("site1.csv", "site2.csv")
    assert (whole(result), column(result, "forecast", float)) == (["site1", "site2"], [1, 5])
    assert "other columns" in invoke("replay", "site1.csv", "other.csv", ok=False).stderr


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_read_like_json_lines(indent):
    records = [{"yhat": k, "y": k + 2, "note": "]," * 20} for k in range(2000)]
    Path("f.json").write_text(text := json.dumps(records, indent=indent))
    assert overall(replayed("f.json", "--method", "residual", "--window", 5)) == (2000, 2)
    Path("f.json").write_text(text[:-9])
    assert "broken after 1,999 records" in invoke("replay", "f.json", ok=False).stderr


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["北京", "上海", "广州"], "gbk"),
        (["华东电网", "南方电网"], "gbk"),
        (["서울", "부산", "대구"], "cp949"),
        (["東京", "大阪", "さっぽろ"], "cp932"),
        (["Zürich", "Genève"], "cp1252"),
    ],
)
def test_legacy_encodings_give_the_right_names_and_say_that_they_guess(names, encoding):
    text = "stream,forecast,outcome\n" + "".join(f"{name},1,2\n" for name in names)
    Path("f.csv").write_bytes(text.encode(encoding))
    result = replayed("f.csv")
    assert (whole(result), "a guess" in result["notes"][0]) == (names, True)


def test_text_that_is_chinese_or_korean_shows_both_readings():
    Path("f.csv").write_bytes("stream,forecast,outcome\n北京,1,2\n".encode("gbk"))
    assert "北京" in replayed("f.csv")["notes"][0]


def test_one_stray_byte_does_not_spoil_utf8():
    Path("f.csv").write_bytes("stream,forecast,outcome\nZürich,1,2\n".encode() + b"Gen\xe8ve,1,2\n")
    result = replayed("f.csv")
    assert (whole(result), "1 byte" in result["notes"][0]) == (["Zürich", "Genève"], True)
