"""What the results say was assumed, how they are summed up, and the formats of `--out`."""

import json
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pytest

from simulators.generators import streams
from streamuq import verify
from streamuq.batch.ranking import SLICES, Overlap, ranking
from tests.replaying import INPUTS, column, invoke, replayed, write


@pytest.fixture
def panel(tmp_path, rng):
    rows = [
        (f"s{series}", issued + ahead, issued, 0, round(rng.normal(), 2))
        for series in range(50)
        for issued in range(10)
        for ahead in (1, 2)
    ]
    return write(tmp_path / "panel.csv", "unique_id,ds,cutoff,model,y", rows)


@pytest.mark.parametrize(
    ("rho", "delay", "warned"), [(0.9, 0, True), (0.9, 30, False), (0, 0, False)]
)
def test_every_output_says_what_was_assumed(rho, delay, warned, tmp_path, rng):
    pairs = np.transpose(streams.autocorrelated(300, rng, rho=rho))
    flags = write(tmp_path / "f.csv", "forecast,outcome", pairs), "--delay", delay
    assumed = replayed(*flags)["assumed"]
    assert (assumed["kind"], bool(assumed["warning"])) == ("in_turn", warned)
    for command in (["replay"], ["compare", "--methods", "residual"]):
        printed = invoke(*command, *flags, "--report", tmp_path / "r.html").stdout
        assert json.loads(invoke(*command, *flags, "--json").stdout)["assumed"] == assumed
        for text in (printed, (tmp_path / "r.html").read_text()):
            assert assumed["statement"] in text
            assert ("--issued-every" in text) == warned


def test_a_stream_keeps_its_own_key_over_all_horizons():
    result = replayed(INPUTS / "horizon.csv")
    whole, first = result["streams"]["horizon"], result["streams"]["horizon@1"]
    x, y, crps = (column(result, name, float) for name in ("forecast", "outcome", "crps"))
    assert (whole.keys(), whole["pairs"], first["pairs"]) == (first.keys(), 12, 6)
    assert [whole["crps"], whole["cpa"], whole["decomposition"]["point"]["mcb"]] == pytest.approx(
        [np.mean(crps), verify.cpa(x, y), verify.decompose(x, y).mcb]
    )
    assert [(row["horizon"], row["mae"]) for row in result["summary"]["horizons"]] == [
        (1, 1),
        (3, 3),
    ]


def test_many_streams_are_summed_up(panel):
    printed = invoke("replay", panel).stdout
    assert ("all 50 streams" in printed, "horizon" in printed) == (True, True)
    assert len(printed.splitlines()) < 45
    assert len(invoke("compare", panel, "--methods", "residual,gaussian").stdout.splitlines()) < 40


def test_compare_scores_what_replay_predicts_even_on_short_series(panel):
    flags = "--methods", "residual", "--windows", 9, "--json"
    compared = json.loads(invoke("compare", panel, *flags).stdout)
    rows = replayed(panel, "--method", "residual", "--window", 9)["rows"]
    own = [r for r in rows if (r["stream"], r["horizon"]) == ("s3", "2") and int(r["n"]) >= 2]
    assert (compared["warm_up"], list(compared["horizons"])) == (2, ["1", "2"])
    assert compared["streams"]["s3@2"][0]["crps"] == pytest.approx(
        np.mean([float(row["crps"]) for row in own])
    )


def test_jobs_change_nothing_with_issue_times(panel):
    assert replayed(panel, "--jobs", 2) == replayed(panel)


def test_the_test_keeps_its_size_when_horizons_overlap(rng):
    runs, longest, rejections = 5 * SLICES, 24, [0, 0]
    for _ in range(200):
        # The error of h steps ahead is the sum of the next h shocks.
        walk = rng.normal(size=runs + longest).cumsum()
        windows = np.ones((3, runs, 2, 5)) * 9
        for window, ahead in zip(windows, (8, 16, longest), strict=True):
            window[:, 1, 0] += (walk[ahead : ahead + runs] - walk[:runs]) / 10
        windows[..., 4] = 1
        sliced = list(windows.reshape(3, SLICES, 5, 2, 5).sum(axis=2))
        rejections[0] += ranking(sliced, [{}, {}], Overlap(longest / 5, True))[1]["p_value"] < 0.05
        gaps = (windows[:, :, 1, 0] - 9).ravel()
        rejections[1] += abs(gaps.mean()) > 1.96 * gaps.std() / len(gaps) ** 0.5
    assert 2 <= rejections[0] <= 20 < 100 < rejections[1]


def test_out_is_in_the_format_that_its_name_says(tmp_path):
    rows = [("=a", f"2024-01-0{k}T00:00+01:00", "2024-01-01T00:00+01:00", 1, k) for k in (3, 2)]
    source = write(tmp_path / "f.csv", "unique_id,ds,cutoff,m,y", rows)
    for name in ("o.parquet", "o.XLSX"):
        invoke("replay", source, "--out", tmp_path / name)
    first = pq.read_table(tmp_path / "o.parquet").to_pylist()[0]
    assert (first["line"], first["stream"], first["horizon"], first["outcome"]) == (2, "=a", 2, 3)
    assert (first["time"], first["band_high"]) == (datetime(2024, 1, 2, 23, tzinfo=UTC), np.inf)
    header, cells, _ = openpyxl.load_workbook(tmp_path / "o.XLSX").worksheets[0].iter_rows()
    sheet = {name.value: cell for name, cell in zip(header, cells, strict=True)}
    assert list(sheet) == list(first)
    assert (sheet["stream"].value, sheet["stream"].data_type) == ("=a", "s")
    assert (sheet["time"].value, sheet["horizon"].value) == (datetime(2024, 1, 3), 2)
    text = replayed(source)["rows"][0]
    assert (text["time"], text["issued"]) == (
        "2024-01-03T00:00:00+01:00",
        "2024-01-01T00:00:00+01:00",
    )
