import json
import pickle

import numpy as np
import pytest
from river import linear_model, optim, tree
from scipy import integrate

from simulators.studies import calpit
from streamuq import Calibrator, CalPIT, Engine, InputError
from streamuq.distributions import Normal
from tests.cli.test_commands import write
from tests.store.test_recovery import ask, crash, opened
from tests.support import data_file, forecast, outcome, run, stats

STANDARD = Normal(0, 1)


def by_region(rng, n):
    """Forecasts, outcomes and features, with errors three times as large in the north."""
    for x, north in zip(rng.normal(0, 3, n), rng.random(n) < 0.3, strict=True):
        features = {"region": "north" if north else "south", "noise": rng.normal()}
        yield x, rng.normal(x, 3 if north else 1), features


@pytest.mark.parametrize("example", ["skewed", "kurtotic"])
def test_coverage_is_local_on_the_papers_examples(example, rng):
    assert calpit.true_coverage(example, rng) == pytest.approx(0.9, abs=0.03)


def test_highest_density_sets_beat_intervals_on_two_modes(rng):
    (interval, _), (smallest, coverage) = calpit.bimodal_sets(rng)
    assert smallest < 0.85 * interval
    assert coverage == pytest.approx(0.9, abs=0.03)


def test_calibrated_input_is_left_alone(rng):
    assert max(calpit.cost_of_useless_features(rng, 2000)) < 1.01


@pytest.mark.slow
def test_hour_and_season_help_on_solar():
    without, with_features = calpit.solar_crps(data_file("solar.csv").parent, "dra")
    assert with_features < 0.98 * without


@pytest.mark.parametrize(
    "model",
    [
        None,
        linear_model.LogisticRegression(optim.SGD(0.1), intercept_lr=0.1),
        tree.HoeffdingTreeRegressor(grace_period=30),
    ],
)
def test_any_learner_gives_a_valid_distribution_that_fits_the_features(model, rng):
    local = CalPIT(model)
    for shifted in rng.random(2500) < 0.5:
        local.learn(STANDARD, rng.normal(2 * shifted - 1), {"shifted": shifted})
    up, down = (local.recalibrate(STANDARD, {"shifted": value}) for value in (True, False))
    assert (up.quantile(0.5), down.quantile(0.5)) == pytest.approx((1, -1), abs=0.4)
    assert (np.diff(local.pp_curve({"shifted": True})) > 0).all()
    z = np.linspace(-9, 9, 9001)
    assert integrate.cumulative_trapezoid(up.pdf(z), z) == pytest.approx(up.cdf(z[1:]), abs=2e-3)
    assert up.cdf(up.quantile([0.01, 0.6])) == pytest.approx([0.01, 0.6])
    expected = integrate.trapezoid((up.cdf(z) - (z >= 0.301)) ** 2, z)
    assert up.crps(0.301) == pytest.approx(expected, rel=2e-3)
    assert up.mean() == pytest.approx(integrate.trapezoid(z * up.pdf(z), z), abs=0.01)


def test_the_local_test_names_the_region_and_only_when_there_is_one(rng):
    calibrator, calm = Calibrator(method="residual"), CalPIT()
    for x, y, features in by_region(rng, 3000):
        calibrator.learn(x, y, features=features)
        calm.learn(STANDARD, rng.normal(), features)
    worst = calibrator.local.failures()[0]
    assert (worst["where"], worst["coverage"] < 0.75) == ("region is north", True)
    assert calm.failures() == []
    north, south = (
        np.diff(calibrator.predict(0, {"region": r}).interval()) for r in ("north", "south")
    )
    assert north / south == pytest.approx(3, abs=0.8)


def test_a_feature_that_never_changes_names_no_region(rng):
    local = CalPIT()
    for x in rng.random(3000).tolist():
        local.learn(STANDARD, rng.normal(0, 3 if x > 2 / 3 else 1), {"x": x, "site": "north"})
    assert [each["feature"] for each in local.failures()[0]["conditions"]] == ["x"]


def test_missing_new_and_endless_features_are_tolerated(rng):
    local = CalPIT()
    for step in range(700):
        features = {
            "id": f"case {step}",
            "gappy": np.nan if step % 2 else 1e90 * step,
            "none": None,
        }
        local.learn(STANDARD, rng.normal(), features | ({"late": step} if step > 400 else {}))
    assert len(local._cases.columns) == 128
    for features in ({}, {"unheard of": 1}, {"gappy": "text"}):
        assert local.recalibrate(STANDARD, features).quantile(0.9) == pytest.approx(1.28, abs=0.3)
    with pytest.raises(InputError, match="feature 'a' must be"):
        local.learn(STANDARD, 0, {"a": [1]})


def test_events_carry_features_and_their_state_survives_a_restart(tmp_path, rng):
    engine, node = Engine(), opened(tmp_path)
    cases = list(by_region(rng, 700))
    for id, (x, _, features) in enumerate(cases):
        upstream = {"network": {"form": "normal", "location": x, "scale": 1}}
        events = [
            forecast(id, x, features=features),
            forecast(id, x, "upstream", members=upstream, features=features),
            *(outcome(id - 1, cases[id - 1][1], name) for name in ("s", "upstream")),
        ]
        assert ask(node, *events) == [engine.handle(event)[0] for event in events]
        node.journal.advance()
        if id % 150 == 40:
            crash(node)
            node = opened(tmp_path)
    [report] = ask(node, stats("upstream"))
    assert report["local"]["trust"] > 0.9
    assert report["local"]["failures"][0]["where"] == "region is north"
    node.close()


def test_a_river_model_pickles_and_is_refused_by_save(tmp_path, rng):
    calibrator = Calibrator(pit_model=linear_model.LogisticRegression())
    for x, y, features in by_region(rng, 200):
        calibrator.learn(x, y, features={"north": features["region"] == "north"})
    copy = pickle.loads(pickle.dumps(calibrator))
    assert copy.local.pp_curve({"north": 1}, 0.9) == calibrator.local.pp_curve({"north": 1}, 0.9)
    with pytest.raises(InputError, match="pickle"):
        calibrator.save(tmp_path / "c")


@pytest.mark.slow
def test_replay_takes_feature_columns(tmp_path, rng):
    rows = [(x, y, features["region"]) for x, y, features in by_region(rng, 2500)]
    source = write(tmp_path / "r.csv", rows, ["forecast", "outcome", "region"])
    plain, local = (
        json.loads(run("replay", source, "--json", *flags).stdout)["streams"]["r"]["recent"]["crps"]
        for flags in ([], ["--features", "region"])
    )
    assert local < 0.99 * plain
    assert "where region is north" in run("replay", source, "--features", "region").stdout
