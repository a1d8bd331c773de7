"""What `replay` says to do next agrees with its verdict, and with its report."""

import numpy as np
import pandas as pd
import pytest

from simulators.generators.fleets import QUANTILES, fleet
from tests.replaying import invoke


def printed(table, folder, *flags):
    table.to_csv(path := folder / "table.csv", index=False)
    return invoke("replay", path, *flags).stdout


def test_advice_on_the_method_follows_a_yes_as_its_step(tmp_path):
    invoke("sample", path := tmp_path / "forecasts.csv")
    lines = invoke("replay", path, "--issued-every", "1d").stdout.splitlines()
    [at] = [at for at, line in enumerate(lines) if line.startswith("Calibrated: yes.")]
    assert lines[at].endswith("The coverage holds, but the predictions can be better.")
    assert "Try the method neural" in lines[at + 1]


def test_short_series_that_are_calibrated_are_not_called_too_short(tmp_path, rng):
    table = fleet(rng, 8, 95).drop(columns=[*QUANTILES.values()])
    text = printed(table, tmp_path, "--method", "auto")
    assert "Calibrated: yes." in text
    assert "too few for good intervals" not in text


@pytest.mark.parametrize("growth", [1, 1.004])
def test_bad_data_is_to_be_mended_first(growth, tmp_path, rng):
    table = pd.DataFrame({"forecast": rng.normal(100, 10, 900)})
    table["outcome"] = rng.normal(table["forecast"], growth ** np.arange(900))
    table.loc[500, "outcome"] = 1e7
    text = printed(table, tmp_path, "--method", "residual")
    [verdict] = [line for line in text.splitlines() if line.startswith("Calibrated:")]
    assert verdict.endswith("Correct or remove the rows that the alerts name, and run this again.")


def test_long_streams_are_not_sent_to_a_pool_for_their_warm_up(tmp_path, rng):
    table = fleet(rng, 8, 600).drop(columns=[*QUANTILES.values()])
    text = printed(table, tmp_path, "--method", "residual")
    assert "Calibrated: yes." in text
    assert "--pool" not in text


def test_the_report_goes_live_with_the_method_and_pool_that_it_judged(tmp_path, rng):
    table = pd.DataFrame({"forecast": rng.normal(100, 10, 1500)})
    table["outcome"] = rng.normal(table["forecast"])
    page = tmp_path / "report.html"
    printed(table, tmp_path, "--method", "residual", "--pool", "shop", "--report", page)
    command = "<code>streamuq serve --method residual --pool shop</code>"
    assert command in page.read_text(encoding="utf-8")


def test_bad_data_is_listed_however_many_alerts_follow(tmp_path, rng):
    table = pd.DataFrame({"stream": np.tile([*"abcdefghi"], 500)})
    table["forecast"] = rng.normal(100, 10, len(table))
    table["outcome"] = rng.normal(table["forecast"]) + 4 * (table.index > 3000)
    table.loc[1350, "outcome"] = 1e7
    text = printed(table, tmp_path, "--method", "residual")
    assert "--json lists them all" in text
    assert "a: bad data (absurd)" in text
