"""A guess is checked against the values, and a hint is tried before it is given."""

import numpy as np
import pandas as pd
import pytest

import streamuq
from simulators.generators.misnamed import draw
from simulators.studies import reading
from streamuq import InputError
from streamuq._durations import Span
from streamuq.batch.run import timeline_of
from streamuq.files.columns import Columns
from streamuq.files.reader import WARNING, Reader
from streamuq.frames.frame import Frame
from tests.replaying import INPUTS, column, invoke, overall, replayed, write
from tests.support import data_file, slow_unless

DAYS = pd.date_range("2024-01-01", periods=60).strftime("%Y-%m-%d")


@pytest.fixture(autouse=True)
def _among_the_inputs(monkeypatch):
    monkeypatch.chdir(INPUTS)


def said(source, **columns):
    """The warnings, and the notes on rows that share a time."""
    table = Frame(source) if isinstance(source, pd.DataFrame) else source
    with Reader(table, Columns(**columns)) as reader, timeline_of(reader, Span(0), False) as own:
        return " ".join(
            n for n in reader.notes + own.notes(reader) if WARNING in n or "share their" in n
        )


def refusal(source, **columns):
    with pytest.raises(InputError) as caught:
        said(source, **columns)
    return str(caught.value)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    estimate = (100 + 20 * rng.normal(size=60)).round(2)
    actual = (estimate + 4 * rng.normal(size=60)).round(2)
    return pd.DataFrame({"date": DAYS, "estimate": estimate, "actual": actual})


@pytest.mark.parametrize(
    ("files", "right"),
    [("prefix-one.csv", "estimate"), ("prefix-forecast.csv --outcomes prefix-actual.csv", "value")],
)
def test_a_horizon_is_not_scored_as_the_forecast(files, right):
    assert f"Try --forecast {right}." in invoke("replay", *files.split(), ok=False).stderr
    assert overall(replayed(*files.split(), "--forecast", right)) == (3, 1)


@pytest.mark.parametrize("rows", [3, 60])
@pytest.mark.parametrize(
    "name", ["forecast_error", "forecast_id", "forecast_year", "forecast_lower", "prediction_std"]
)
def test_nor_is_any_other_column_with_that_word(table, name, rows):
    table[name] = {
        "forecast_error": table["actual"] - table["estimate"],
        "forecast_id": range(60),
        "forecast_year": 2024,
        "forecast_lower": table["estimate"] - 9,
        "prediction_std": table["estimate"] / 25,
    }[name]
    assert "Try --forecast estimate." in refusal(table[:rows])
    if name != "forecast_lower":
        assert f"'{name}' was taken for the forecast" in said(table[:rows], forecast=name)


@pytest.mark.parametrize("command", ["compare", "calibrate --out none.csv", "feed"])
def test_every_command_refuses_it(command):
    result = invoke(*command.split(), "prefix-one.csv", ok=False)
    assert "'forecast_horizon' was taken for the forecast" in result.stderr


def test_a_copy_of_the_outcome_is_neither_scored_nor_suggested(table):
    table["forecast"] = table["truth"] = table["actual"]
    assert "equals the outcome 'actual': too good to be true. Try --forecast estimate." in refusal(
        table
    )
    assert "too good to be true. Name the right" in said(table.drop(columns="estimate"))


@pytest.mark.parametrize("shift", [0, 1])
def test_a_result_that_is_too_good_is_doubted(table, shift):
    table["forecast"] = (table["actual"] + shift).where(bool(shift) | (table.index % 2 == 0), 99.5)
    assert "too good to be true" in said(table)


def test_an_error_is_not_suggested_where_it_is_nearer_than_the_forecast():
    rng = np.random.default_rng(1)
    forecast, error = rng.normal(size=(2, 60)) * [[0.05], [1]]
    table = pd.DataFrame({"forecast": forecast, "y": forecast + error, "other": error})
    assert "--forecast other" not in said(table)


def test_a_spread_is_doubted_beside_a_forecast_and_its_error():
    rng = np.random.default_rng(1)
    one, other = rng.normal(size=(2, 60)) * [[3], [2]]
    table = pd.DataFrame({"forecast": rng.uniform(2, 3, 60), "y": one + other})
    warning = said(table.assign(aa=one, bb=other))
    assert "does not follow the outcome. 'aa' and 'bb' add up to the outcome" in warning
    assert "--forecast aa" not in warning
    assert "add up" not in said(table.assign(aa=one, bb=other, cc=table["y"] - table["forecast"]))


def test_a_bound_is_neither_scored_nor_suggested_beside_a_forecast_and_its_error():
    one, other = np.random.default_rng(1).normal(size=(2, 60)) * [[3], [2]]
    table = pd.DataFrame({"y": one + other, "aa": one, "bb": other, "cc": one + 4})
    assert "lies above 'aa' like a bound" in said(table.rename(columns={"cc": "forecast"}))
    assert "Try" not in refusal(table.assign(forecast_id=range(1000, 1060)))


def test_a_covariate_on_the_scale_of_the_outcome_is_doubted_and_a_poor_model_is_not():
    rng = np.random.default_rng(0)
    outcomes, prices, noise = rng.normal(50, 5, (3, 60))
    cutoffs = np.arange(57).repeat(3)
    targets = cutoffs + np.tile([1, 2, 3], 57)
    table = pd.DataFrame({"unique_id": "a", "ds": DAYS[targets], "cutoff": DAYS[cutoffs]})
    table = table.assign(y=outcomes[targets], Good=outcomes[targets] + rng.normal(size=171))
    table = table.assign(Naive=outcomes[cutoffs], Wild=rng.normal(50, 5, 171), Mean=noise.mean())
    assert not said(table)
    assert not said(table[table["cutoff"].isin(DAYS[::3])].drop(columns="Wild"))
    warning = said(table.assign(price=prices[targets]))
    assert "'price' was taken for a model's forecasts, but may be a covariate" in warning


def test_a_later_date_is_named_although_its_flags_bring_another_doubt(table):
    table["forecast"] = 1000 * table.pop("estimate")
    warning = said(table.assign(zz=table["date"].shift(-4)).dropna())
    assert "'zz' comes after 'date'" in warning
    assert "--time zz" not in warning


def test_a_guessed_outcome_is_checked_too(table):
    table = table.rename(columns={"estimate": "forecast", "actual": "load"}).assign(
        obs_id=range(60)
    )
    table["obs_id"] += 5000
    assert "Try --outcome load." in refusal(table)


def test_another_unit_is_a_warning(table):
    table["forecast_kw"] = 1000 * table.pop("estimate")
    assert "is on another scale" in said(table)


def test_a_plain_forecast_in_another_unit_is_read_beside_a_nearer_column(table):
    table["forecast"] = 1000 * table["estimate"]
    assert "is on another scale" in said(table)


def test_a_year_along_which_outcomes_recur_is_the_time():
    flags = "--issued baseline_date --time fiscal_year"
    refused = invoke("replay", "target-year.csv", ok=False).stderr
    assert flags in refused
    assert "--stream" not in refused
    for named in ({"time": "baseline_date"}, {"stream": "fiscal_year"}):
        warning = said(INPUTS / "target-year.csv", **named)
        assert flags in warning
        assert "--stream fiscal_year" not in warning
    assert "--stream" not in said(INPUTS / "target-year.csv", time="baseline_date")


@pytest.mark.parametrize("lead", ["horizon", "zz"])
def test_a_time_that_is_the_issue_time_is_refused(table, lead):
    runs = [table.assign(**{lead: k, "date": table["date"].shift(k)}) for k in (1, 2, 3)]
    runs = pd.concat(runs).dropna().rename(columns={"estimate": "forecast"})
    assert "Try --issued date --time none" in refusal(runs)


def test_a_unix_copy_of_the_time_is_no_issue_time():
    warning = said(INPUTS / "epoch-twin.csv")
    assert "give --issued current_timestamp." in warning
    assert "unix" not in warning
    assert column(replayed("epoch-twin.csv", "--issued", "current_timestamp"), "n") == [0] * 4
    named = said(INPUTS / "epoch-twin.csv", issued="valid_unix_timestamp")
    assert "is the time 'valid_time' again" in named


@pytest.mark.parametrize("decimals", [0, 2])
def test_a_measurement_is_no_issue_time(table, decimals):
    table = table.drop(columns="date").assign(zz=range(200, 260))
    table["forecast"] = table["estimate"].round(decimals)
    flags = {"forecast": "estimate", "time": "zz"}
    assert "does not advance with 'zz'. Try --issued none." in refusal(table, **flags)
    assert not said(table.assign(forecast=table["zz"] // 5 * 5 - 1), **flags)
    assert not said(table.assign(forecast=199), **flags)


def test_an_unused_lead_is_mentioned():
    flags = "--horizon forecast_hours_ahead"
    assert flags in said(INPUTS / "hours-ahead.csv", forecast="forecast_temp")
    result = replayed("hours-ahead.csv", "--forecast", "forecast_temp", *flags.split())
    assert column(result, "n") == [0] * 4


def test_unused_steps_and_later_dates_are_mentioned(table):
    table = table.rename(columns={"estimate": "forecast"})
    assert "give --horizon zz." in said(table.assign(zz=table.index % 5 + 1))
    later = table.assign(zz=table["date"].shift(-4)).dropna()
    assert "give --issued date --time zz." in said(later)
    shuffled = table.assign(zz=range(60)).drop(columns="date").sample(frac=1, random_state=0)
    assert "give --time zz." in said(shuffled)


def test_a_step_without_a_number_is_mentioned():
    warning = said(INPUTS / "tomorrow.csv", issued="run_date", outcome="today")
    assert "'tomorrow' holds values like the forecasts, and was left out" in warning


def test_numbered_forecasts_get_the_flags_for_steps():
    refused = refusal(INPUTS / "yhat-steps.csv")
    assert refused.endswith("give --wide steps --time ds")
    assert "--forecast" not in refused
    assert "give --horizon 3." in said(INPUTS / "yhat-steps.csv", forecast="yhat3")


def test_streams_of_one_row_are_refused(table):
    table = table.rename(columns={"estimate": "forecast"}).assign(unique_id=range(60))
    assert "Try --stream none." in refusal(table)
    assert not said(table, stream="none")
    assert not said(table, may_lack_one=True)
    assert not said(table.assign(date=DAYS[0]))


def test_hints_for_streams_pass_over_errors_and_merge_no_series():
    assert said(INPUTS / "hint-errors.csv").endswith("try --stream item.")
    indexed = pd.read_csv("index-levels.csv", index_col=[0, 1, 2])
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        streamuq.calibrate(indexed, method="residual")
    assert str(caught[-1].message).endswith('try stream="region,shop".')


@pytest.mark.parametrize("first", [0, 1])
def test_numbers_are_hinted_as_streams_unless_they_continue_one_series(first):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"date": DAYS.repeat(3), "zz": np.tile(np.arange(3) + first, 60)})

    def said_of(outcomes):
        return said(table.assign(y=outcomes, forecast=outcomes + rng.normal(size=180)))

    steps = rng.normal(size=(60, 3))
    of_leads = said_of(steps.cumsum())
    assert "'zz' may count the steps ahead of 'date'" in of_leads
    assert "--stream zz" not in of_leads
    for outcomes in (steps.cumsum(axis=0), steps + 5 * np.arange(3), steps + 3 * steps[:, :1]):
        assert said_of(outcomes.ravel()).endswith("try --stream zz.")


def test_exact_copies_are_named():
    assert "line 5 repeats 2, 6 repeats 3, 7 repeats 4" in said(INPUTS / "repeated-rows.csv")


def test_a_suggested_name_stays_text_in_a_shell(table):
    table = table.rename(columns={"estimate": "a; $(b)"}).assign(forecast_id=range(60))
    assert "Try --forecast 'a; $(b)'." in refusal(table)


def odd_but_honest(kind, rng, rows):
    walk = 50 + rng.normal(size=rows + 1).cumsum().round(2)
    counts, chance = rng.poisson(0.15, rows + 1), rng.beta(1, 6, rows).round(2)
    rate = 2 + (rng.random(rows + 1) < 0.1).cumsum() / 4
    return {
        "persistence": (walk[:-1], walk[1:]),
        "climatology": (walk.mean(), walk[1:]),
        "zeros": (0.15, counts[1:]),
        "a median of zero": (0, counts[1:]),
        "persistent counts": (counts[:-1], counts[1:]),
        "binary": (chance, rng.random(rows) < chance),
        "constant": (5, np.full(rows, 5)),
        "a rate that seldom moves": (rate[:-1], rate[1:]),
        "returns": (rng.normal(size=rows) / 50, rng.normal(size=rows)),
        "no outcomes": (walk[1:], np.full(rows, np.nan)),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        *("persistence", "climatology", "zeros", "a median of zero", "persistent counts", "binary"),
        *("constant", "a rate that seldom moves", "returns", "no outcomes"),
    ],
)
def test_honest_tables_that_look_odd_raise_no_doubt(kind):
    for seed, rows in enumerate([1, 2, 3, 4, 6, 10, 30, 100, 400] * 2):
        forecast, outcome = odd_but_honest(kind, np.random.default_rng(seed), rows)
        days = pd.date_range("2024-01-01", periods=rows)
        table = pd.DataFrame({"date": days, "forecast_mw": forecast, "actual": outcome * 1.0})
        table = table.assign(weekday=days.weekday, week=days.isocalendar().week.to_numpy())
        table = table.assign(month=days.month, number=range(rows), end=days + pd.Timedelta("1D"))
        assert not said(table), (seed, rows)


def test_the_first_rows_alone_refute_nothing():
    values = np.random.default_rng(0).normal(100, 10, 9000).round(2)
    table = pd.DataFrame({"forecast_mw": values, "actual": np.roll(values, 1)})
    table.loc[:2100, "forecast_mw"] = 0
    assert "is always 0" in refusal(table[:2000])
    assert not said(table)


_SMARD = "as-published/smard_{}_Stromverbrauch_{}_2024_Tag_de"
_PLAIN = "day-ahead demand flu innsbruck load monthly price rain solar temperature wind"
_FLARES = "ASSA CLIM120 DAFFS DAFFS_G MCEVOL MCSTAT NICT NOAA SIDC"


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        *((name, {}) for name in _PLAIN.split()),
        *(("flares", {"forecast": model}) for model in _FLARES.split()),
        ("retail", {"stream": "store,item"}),
        ("rain-ensemble", {"forecast": "hres"}),
        ("rain-ensemble", {"members": ("p1", "p2", "p3")}),
        ("as-published/entsoe_be_load_2017", {}),
        ("as-published/eirgrid_windActual_2023_10", {}),
        (
            "as-published/hub_2022-10-22-MOBS-GLEAM_FLUH",
            {"outcomes": "as-published/hub_time-series"},
        ),
        (
            _SMARD.format("Prognostizierter", 2023),
            {"outcomes": _SMARD.format("Realisierter", 2017), "forecast": "Gesamt"},
        ),
    ],
)
def test_no_real_file_is_doubted(name, columns):
    if "outcomes" in columns:
        columns = columns | {"outcomes": data_file(f"{columns['outcomes']}.csv")}
    assert not said(data_file(f"{name}.csv"), **columns)


@pytest.mark.parametrize("first", slow_unless([0], range(0, 192, 64)))
def test_whatever_the_names_no_table_is_silently_misread(tmp_path, first):
    verdicts, hints = set(), 0
    for seed in range(first, first + 64):
        drawn = draw(seed, tmp_path)
        result = reading.read(drawn, drawn.flags)
        assert result.verdict != reading.WRONG, (seed, result)
        if after := reading.followed(drawn, result):
            hints += 1
            assert after not in (reading.WRONG, reading.HARM), (seed, result)
        verdicts.add(result.verdict)
    assert verdicts == {reading.RIGHT, reading.REFUSED, reading.WARNED}
    assert hints > 10


@pytest.mark.parametrize("seed", [43, 75, 83, 94, 123, 190, 219, 318, 587, 50332, 50585, 60381])
def test_no_hint_ends_in_a_silent_misreading(tmp_path, seed):
    drawn = draw(seed, tmp_path)
    after = reading.followed(drawn, reading.read(drawn, drawn.flags))
    assert after not in (reading.WRONG, reading.HARM)


@pytest.mark.parametrize("seed", [1307, 1309, 1370, 2104])
def test_decoys_are_taken_for_neither_streams_nor_outcomes(tmp_path, seed):
    drawn = draw(seed, tmp_path)
    assert reading.read(drawn, drawn.flags).verdict in (reading.REFUSED, reading.WARNED)


def test_the_study_sees_a_misreading_when_the_checks_are_off(tmp_path, monkeypatch):
    monkeypatch.setattr(Reader, "check", lambda _: None)
    tables = (draw(seed, tmp_path) for seed in range(24, 32))
    results = [reading.read(drawn, drawn.flags) for drawn in tables]
    assert reading.WRONG in {result.verdict for result in results}


@pytest.mark.parametrize("twin", ["north side.", "\uff4eorth side", "north\tside", "North  side"])
def test_streams_that_are_nearly_namesakes_are_named(tmp_path, twin):
    rows = [(name, 10 + k, 11 + k % 3) for k, name in enumerate(["north side"] * 5 + [twin])]
    result = replayed(write(tmp_path / "t.csv", "stream,forecast,actual", rows))
    assert len(result["streams"]) == 2
    assert any("differ only in how they are typed" in note for note in result["notes"])
