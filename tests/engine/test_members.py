import numpy as np
import pytest

from simulators.generators import streams
from simulators.studies import adaptive
from streamuq import Calibrator, Engine
from streamuq.aggregate import vincentize
from streamuq.distributions import Normal
from tests.store.test_recovery import ask, crash, opened
from tests.support import data_file, forecast, handle_all, outcome, pair, stats

SPECS = {
    "normal": {"form": "normal", "location": 5, "scale": 2},
    "logistic": {"form": "logistic", "location": 5, "scale": 1, "bounds": [0, None]},
    "bernstein": {"form": "bernstein", "coefficients": [0, 4, 6, 11]},
    "histogram": {"form": "histogram", "edges": [0, 4, 9], "probabilities": [0.3, 0.7]},
    "quantiles": {"form": "quantiles", "levels": [0.1, 0.5, 0.9], "values": [2, 5, 8]},
    "sample": {"form": "sample", "values": [3, 5, 5, 9]},
}


def test_each_model_is_calibrated_and_one_may_be_missing(rng):
    x, y = streams.gamma(200, rng)
    engine, alone = Engine(), {"a": Calibrator(), "b": Calibrator()}
    for id in range(200):
        members = {"a": x[id], "b": None if id % 3 else 100 + 2 * x[id]}
        handle_all(engine, [forecast(id, None, members=members), outcome(id, y[id] + (id == 198))])
        for name, value in members.items():
            if value is not None:
                alone[name].learn(value, y[id])
    engine.handle(outcome(198, y[198]))
    [both] = engine.handle(forecast("both", None, members={"a": 4, "b": 108, "new": 1e6}))
    expected = vincentize([alone["a"].predict(4), alone["b"].predict(108)])
    assert both["quantiles"] == pytest.approx(expected.quantile(both["levels"]))
    [one] = engine.handle(forecast("one", 7, members={"b": 108}))
    assert one["quantiles"] == pytest.approx(alone["b"].predict(108).quantile(one["levels"]))
    assert engine.handle(stats())[0]["method_state"]["aggregation"]["members"] == {
        "a": 200,
        "b": 67,
    }


def test_the_intercept_is_learned_from_history_or_live(rng):
    engine, calibrator = (
        Engine(aggregation="vincent-intercept"),
        Calibrator(aggregation="vincent-intercept"),
    )
    for id, y in enumerate(rng.normal(8, 2, 200)):
        engine.handle(pair(id, None, y, members=[SPECS["normal"]]))
        calibrator.learn({"n": Normal(5, 2)}, y)
    learned = engine.handle(stats())[0]["method_state"]["aggregation"]["intercept"]
    assert learned == pytest.approx(3, abs=0.5)
    assert calibrator.predict({"n": Normal(5, 2)}).mean() == pytest.approx(5 + learned)


@pytest.mark.parametrize("kind", ["linear-pool", "vincent-both"])
def test_every_form_of_member_survives_a_restart(tmp_path, rng, kind):
    settings = {"aggregation": kind, "bounds": (0, None), "method": "adaptive"}
    engine, node = Engine(**settings), opened(tmp_path, **settings)
    for id in range(40):
        members = {name: SPECS[name] for name in rng.choice(list(SPECS), 2).tolist()}
        events = [forecast(id, None, members=members | {"point": id % 7}), outcome(id - 2, id % 9)]
        assert ask(node, *events, events[0]) == [engine.handle(e)[0] for e in (*events, events[0])]
        if id % 8 == 0:
            (crash if id % 16 else type(node).close)(node)
            node = opened(tmp_path, **settings)
    node.close()


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"a": np.nan}, "member 'a' must be"),
        ({"a": None}, "every member is missing"),
        ({"a": {"form": "normal", "location": 0, "scale": -1}}, "member 'a': scale"),
        (list(range(65)), "limit"),
        (3, "must be a map"),
    ],
)
def test_bad_members_are_refused(members, words):
    assert words in Engine().handle(forecast(1, None, members=members))[0]["message"]


@pytest.mark.slow
def test_the_published_price_protocol():
    score = adaptive.price_score(data_file("price.csv").parent, "easyuq, linear-pool")
    assert score == pytest.approx(9.752, abs=0.003)
