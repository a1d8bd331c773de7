"""Finding a table's own quantiles."""

import numpy as np
import pandas as pd
import pytest

from streamuq import InputError, backtest, calibrate
from streamuq.files.quantile_columns import level_in
from tests.replaying import column, replayed, write

DAYS = pd.date_range("2026-01-01", periods=6)
CENTRE = np.arange(10.0, 16.0)


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("0.05", ("", 0.05)),
        ("q0.1", ("", 0.1)),
        ("hub_0.975", ("hub", 0.975)),
        ("P10", ("", 0.1)),
        ("load_q05", ("load", 0.05)),
        ("97.5%", ("", 0.975)),
        ("ETS-lo-80", ("ETS", 0.1)),
        ("ETS-hi-95", ("ETS", 0.975)),
        ("NHITS-median", ("NHITS", 0.5)),
        ("NHITS_ql0.9", ("NHITS", 0.9)),
        ("TimeGPT-q-10", ("TimeGPT", 0.1)),
        ("yhat_upper", ("yhat", 0.9)),
        ("temp10", None),
        ("v10.5", None),
        ("p100", None),
    ],
)
def test_the_level_that_a_name_tells(name, told):
    assert level_in(name) == told


def test_prophets_interval():
    table = pd.DataFrame({"ds": DAYS, "yhat": CENTRE, "y": CENTRE + 0.5, "trend_lower": 0.0})
    table = table.assign(yhat_lower=CENTRE - 1, yhat_upper=CENTRE + 2)
    with pytest.warns(UserWarning, match="Prophet's 80% interval"):
        result = backtest(table, quantiles="auto")
    assert result.table.loc[0, ["q0.1", "q0.5", "q0.9"]].tolist() == [9, 10, 12]
    assert (result.given["coverage_level"], result.given["coverage"]) == (0.8, 1)


def test_each_of_nixtlas_models_has_its_own():
    table = pd.DataFrame({"unique_id": "a", "ds": DAYS, "y": CENTRE + [0.5, -0.5] * 3})
    for model, centre, width in (("ETS", CENTRE, 1), ("Naive", CENTRE - 0.2, 3)):
        table[model] = centre
        table[f"{model}-lo-90"], table[f"{model}-hi-90"] = centre - width, centre + width
    table["Bare"] = CENTRE + 0.1
    first = calibrate(table, quantiles="auto").iloc[0]
    assert [first["ETS-q0.95"], first["Naive-q0.05"]] == pytest.approx([11, 6.8])
    assert "Bare-q0.5" in first
    assert calibrate(table, quantiles="auto", forecast="Naive")["q0.95"][0] == pytest.approx(12.8)


def test_a_hubs_rows_and_a_median_between_two_levels(tmp_path):
    rows = [
        ("2026-01-03", 1, "x", f"2026-01-{day}", kind, level, value + day, 20)
        for day in (10,)
        for kind, level, value in (("quantile", 0.25, 2), ("mean", "", 99), ("quantile", 0.75, 6))
    ]
    header = "reference_date,horizon,location,target_end_date,output_type,output_type_id,value,y"
    result = replayed(write(tmp_path / "hub.csv", header, rows), "--quantiles", "auto")
    found = [column(result, name, float) for name in ("forecast", "q0.25", "q0.75")]
    assert found == [[14], [12], [16]]
    assert result["summary"]["given"]["pinball"] == (0.25 * 8 + 0.75 * 4) / 2


def test_a_replay_points_at_quantiles_that_it_was_not_given(tmp_path):
    rows = [(x, x + 0.5, x - 1, x + 1) for x in CENTRE]
    result = replayed(write(tmp_path / "t.csv", "forecast,outcome,p10,p90", rows))
    assert "'p10', 'p90' look like quantiles" in " ".join(result["notes"])
    assert "given" not in result["summary"]


@pytest.mark.parametrize(
    ("quantiles", "cause"),
    [
        ("auto", "no column that is named like a quantile"),
        (["under"], "tells no level"),
        ({10: "under"}, "0.1"),
        ({0.9: "under", 0.1: "over"}, "do not rise with their levels"),
        ({0.9: "over"}, "no levels around a half"),
        ({0.1: "missing"}, "quantiles column"),
    ],
    ids=str,
)
def test_what_cannot_be_quantiles_is_refused(quantiles, cause):
    table = pd.DataFrame({"outcome": CENTRE, "under": CENTRE - 1, "over": CENTRE + 1})
    with pytest.raises(InputError, match=cause):
        calibrate(table, quantiles=quantiles)
