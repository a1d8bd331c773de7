import json

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator
from streamuq.batch.ranking import Overlap, Tally, ranking
from tests.cli.test_commands import write
from tests.replaying import column, invoke, replayed
from tests.support import run


@pytest.mark.slow
def test_compare_ranks_methods_and_prints_flags_that_work(tmp_path, rng):
    x = rng.uniform(0, 1000, 400)
    y = x + rng.normal(size=400)
    source = write(tmp_path / "precise.csv", zip(x, y, strict=True))
    flags = source, "--methods", "conformal-idr,residual", "--windows", "50,200", "--delay", 2
    result = json.loads(run("compare", *flags, "--json").stdout)
    first, *_, last = result["ranking"]
    assert (first["method"], last["method"], last["window"]) == ("residual", "conformal-idr", 50)
    assert last["p_value"] < 0.001
    calibrator, scores = Calibrator(50), []
    for new in range(3, 400):
        calibrator.learn(x[new - 3], y[new - 3])
        scores += [calibrator.predict(x[new]).crps(y[new])] * (calibrator.n >= 30)
    assert last["crps"] == pytest.approx(np.mean(scores))
    assert f"Use: {result['flags']}" in invoke("compare", *flags).stdout
    assert "Try the method neural" in invoke("replay", source).stdout
    assert "Try the method" not in invoke("replay", source, *result["flags"].split()).stdout


def test_the_test_keeps_its_size_under_autocorrelation(rng):
    rejections = 0
    for _ in range(150):
        x, y = streams.autocorrelated(1200, rng)
        tally = Tally()
        for gaps in np.array_split(y - x, 3):
            tally.add(np.array([[[9, 1, 1, 9, 1], [9 + gap, 1, 1, 9, 1]] for gap in gaps]))
        rows = ranking([tally.batches], [{}, {}], Overlap(0, False))
        rejections += rows[1]["p_value"] < 0.05
    assert 1 <= rejections <= 16


def test_replay_combines_member_columns(tmp_path):
    rows = [(k, "" if k % 2 else k + 2, k) for k in range(50)]
    source = write(tmp_path / "m.csv", rows, ["a", "b", "outcome"])
    report = json.loads(run("replay", source, "--members", "a,b", "--json").stdout)["streams"]["m"]
    assert report["method_state"]["aggregation"]["members"] == {"b": 25, "a": 50}
    assert report["mae"] == 0.5


def test_compare_forgets_as_replay_does(tmp_path, rng):
    x = rng.normal(size=900)
    y = x + rng.normal(size=900) + 6 * (np.arange(900) >= 400)
    path, config = tmp_path / "shift.csv", tmp_path / "config.toml"
    write(path, zip(x, y, strict=True))
    config.write_text("[defaults.alerts]\nforget = true\n")

    def compared(*flags):
        flags = "--methods", "residual", "--windows", 1000, "--json", *flags
        return json.loads(invoke("compare", path, *flags).stdout)["ranking"][0]["crps"]

    rows = replayed(path, "--method", "residual", "--config", config)
    expected = np.mean(column(rows, "crps", float)[30:])
    assert compared("--config", config) == pytest.approx(expected, rel=1e-12)
    assert compared() > 1.5 * expected


def test_compare_names_neural_and_runs_it_with_one_window(tmp_path, rng):
    source = write(tmp_path / "pairs.csv", zip(*streams.gamma(200, rng), strict=True))
    flags = source, "--methods", "residual", "--windows", "50,200"
    assert "Add --method neural" in invoke("compare", *flags).stdout
    result = json.loads(invoke("compare", *flags, "--method", "neural", "--json").stdout)
    tried = sorted((row["method"], row["window"]) for row in result["ranking"])
    assert tried == [("neural", 200), ("residual", 50), ("residual", 200)]


def test_an_order_holds_only_for_the_methods_that_have_one(tmp_path, rng):
    members = rng.normal(size=(60, 2))
    rows = np.column_stack((members, members.sum(axis=1)))
    np.savetxt(path := tmp_path / "t.csv", rows, delimiter=",", header="a,b,outcome", comments="")
    flags = "--members", "a,b", "--order", "convex", "--methods", "easyuq,residual", "--json"
    ranking = json.loads(invoke("compare", path, *flags).stdout)["ranking"]
    assert {row["method"] for row in ranking} == {"easyuq", "residual"}
