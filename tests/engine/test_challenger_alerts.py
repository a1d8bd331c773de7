import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from simulators.generators import rivals
from streamuq import Engine, InputError
from streamuq.batch import run
from streamuq.engine.settings import Settings
from tests.replaying import invoke
from tests.support import forecast, handle_all, outcome, pair, stats

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def events(rng, pairs, first=0, late=0, served="old", **sizes):
    truth = rng.normal(50, 5, pairs)
    forecasts = truth[:, None] + rivals.normal(pairs, len(sizes), rng) * [*sizes.values()]
    for step in range(pairs + late):
        if step < pairs:
            members = dict(zip(sizes, forecasts[step].tolist(), strict=True))
            yield forecast(first + step, members[served], members=members)
        if step >= late:
            yield outcome(first + step - late, truth.item(step - late))


def challenges(messages):
    return [m for m in messages if m["type"] == "alert" and m["kind"] == "challenger"]


def test_a_challenger_overtakes_with_late_outcomes_across_a_restart_and_is_promoted(rng):
    engine, sent = Engine(method="residual"), [*events(rng, 300, late=20, old=1, new=0.5)]
    handle_all(engine, sent[:101])
    restarted = pickle.loads(pickle.dumps(engine))
    [alert] = challenges(handle_all(engine, sent[101:]))
    assert challenges(handle_all(restarted, sent[101:])) == [alert]
    assert "'new' has overtaken the champion 'old'" in alert["message"]
    models = engine.handle(stats())[0]["models"]
    assert [(m["model"], m["pairs"], m["is_champion"]) for m in models] == [
        ("new", 300, False),
        ("old", 300, True),
    ]
    assert models[1]["mae"] == pytest.approx(engine.handle(stats())[0]["mae"])
    restarted = pickle.loads(pickle.dumps(engine))
    [end] = challenges(handle_all(restarted, events(rng, 50, 300, served="new", old=1, new=0.5)))
    assert (end["reason"], end["message"]) == ("adapted", "The model 'new' is now the champion.")


def test_the_setting_names_the_champion_and_the_kind_can_be_turned_off(rng):
    for alerts in ({"champion": "new"}, {"kinds": ["bias"]}):
        engine = Engine(method="residual", alerts=alerts)
        assert not challenges(handle_all(engine, events(rng, 250, old=1, new=0.5)))
        assert engine.handle(stats())[0]["models"][0]["is_champion"] == ("champion" in alerts)
    assert "champion" not in repr(Settings().alerts)
    assert Settings(alerts={"champion": "a"}).fingerprint != Settings().fingerprint
    with pytest.raises(InputError, match=r"alerts\.champion"):
        Engine(alerts={"champion": 3})


def test_pairs_count_and_a_retracted_one_leaves_the_scores():
    engine = Engine()
    for id in range(30):
        engine.handle(pair(id, 1.0, 1e80 if id == 3 else 2.0, members={"a": 1.0, "b": 4.0}))
    engine.handle({"type": "retract", "stream": "s", "id": 3})
    assert [(m["pairs"], m["mae"]) for m in engine.handle(stats())[0]["models"]] == [
        (29, 1),
        (29, 2),
    ]


def test_outcomes_in_other_units_do_not_crown_the_higher_model(rng):
    engine, news = Engine(method="residual"), []
    for id, truth in enumerate(rng.normal(50, 5, 700).tolist()):
        low, high = (truth + rng.normal([-1, 1])).tolist()
        news += engine.handle(forecast(id, low, members={"low": low, "high": high}))
        news += engine.handle(outcome(id, truth * (1000 if id >= 200 else 1)))
    assert not challenges(news)


def test_a_table_tells_what_an_engine_does(rng, tmp_path, monkeypatch):
    parts, truth = [], rng.normal(50, 5, 330)
    for ahead in (1, 2):
        old, new = (truth[:, None] + rivals.normal(330, 2, rng) * [1, 0.4]).T
        new[rng.random(330) < 0.1] = np.nan
        columns = {"time": range(330), "horizon": ahead, "old": old, "new": new, "outcome": truth}
        parts.append(pd.DataFrame(columns))
    pd.concat(parts).to_csv(path := tmp_path / "t.csv", index=False)
    flags = "--members", "old,new", "--forecast", "old", "--horizon", "horizon", "--json"
    by_rows = json.loads(invoke("replay", path, *flags).stdout)
    monkeypatch.setattr(run, "monitors_need_engine", lambda *_: True)
    assert by_rows == json.loads(invoke("replay", path, *flags).stdout)
    assert [alert["detail"] for alert in challenges(by_rows["alerts"])] == ["new"]
    assert [m["pairs"] for m in by_rows["streams"]["t"]["models"] if m["is_champion"]] == [660]


def test_the_commands_rank_the_models_and_a_challenger_fails_no_daily_job(rng, tmp_path):
    table = pd.DataFrame({"time": pd.date_range("2024", periods=400), "outcome": 0.0})
    table["outcome"] = outcomes = rng.normal(100, 20, 400)
    table["champion"], table["new"] = (rng.normal(outcomes, spread) for spread in (6, 2))
    table.to_csv(path := tmp_path / "models.csv", index=False)
    flags = "--members", "champion,new", "--method", "residual"
    assert re.search(r"\n\s*champion .* <0.001", invoke("replay", path, *flags).stdout)
    done = invoke("calibrate", path, *flags, "--state", tmp_path / "s", "--out", tmp_path / "o.csv")
    assert ("challenger" in done.stderr, done.exit_code) == (True, 0)
