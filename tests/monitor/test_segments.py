"""Statistics and alerts by segment."""

import pickle

import numpy as np
import pandas as pd
import pytest

from simulators.generators.deliveries import deliveries
from streamuq import Engine
from streamuq._undo import UNRECORDED
from streamuq.monitor.segments import rows as r
from streamuq.monitor.segments import tallies
from tests.monitor.test_alerts import alerts_of, story
from tests.support import forecast, handle_all, outcome, pair, slow_unless, stats

FAST = {"method": "neural", "window": 300}


def broken(select, size=1700, since=1200, until=None, by=2.0, **options):
    """Orders in which those that `select` picks by their features go wrong."""
    orders = deliveries(options.pop("seed", 0), size, **options)
    ids = np.arange(size)
    orders.shift(select(orders.features) & (since <= ids) & (ids < (until or size)), by)
    return orders


def in_d(features):
    return features["city"] == "D"


def named(alerts):
    return [a["where"] for a in alerts if a["kind"] == "segment" and a["state"] == "firing"]


def segments_of(engine, stream="s"):
    return engine.handle(stats(stream))[0]["segments"]


@pytest.mark.parametrize("method", slow_unless(["neural"], ["neural", "conformal-idr", "auto"]))
def test_a_city_that_is_forecast_too_low_is_named(method):
    orders = deliveries(1, 1900, share=0.12)
    orders.forecasts[1400:] *= np.where(in_d(orders.features), 0.6, 1)[1400:]
    engine = Engine(method=method)
    [alert] = [a for a in alerts_of(engine, orders.events(30)) if a["kind"] == "segment"]
    assert (alert["where"], alert["detail"]) == ({"city": "D"}, "too_low")
    assert alert["message"].startswith("Where city is D, forecasts have turned too low")
    assert abs(alert["onset"]["pairs"] - 1400) < 100
    cities = segments_of(engine, "eta")["city"]
    assert min(cities, key=lambda city: cities[city]["coverage"]) == "D"


@pytest.mark.parametrize("seed", slow_unless([0], range(4)))
def test_a_large_city_is_named_by_the_streams_alert_too_and_does_not_recover_while_wrong(seed):
    alerts = alerts_of(Engine(method="neural"), broken(in_d, 2400, share=0.3, seed=seed).events(60))
    assert {a["kind"] for a in alerts} & {"bias", "spread"}
    assert all(a["where"] == {"city": "D"} and a.get("reason") != "recovered" for a in alerts)
    assert not any("window" in a["message"] for a in alerts)


def test_it_recovers_once_its_errors_are_back_and_that_is_no_new_change():
    alerts = alerts_of(Engine(**FAST), broken(in_d, 3000, 1000, 1400, share=0.15).events())
    assert [each for each in story(alerts) if each[0] == "segment"] == [
        ("segment", "too_low", "firing"),
        ("segment", "too_low", "recovered"),
    ]


def test_the_smallest_segment_is_named():
    orders = broken(lambda f: in_d(f) & (f["vehicle"] == "bike"), share=0.3, by=3)
    assert named(alerts_of(Engine(**FAST), orders.events())) == [{"city": "D", "vehicle": "bike"}]


@pytest.mark.slow
def test_a_city_is_named_without_its_region():
    orders = broken(in_d, 2200)
    orders.features["area"] = np.where(np.isin(orders.features["city"], ["D", "c1"]), "N", "S")
    engine = Engine(**FAST)
    assert len(named(alerts_of(engine, orders.events()))) <= 2
    assert named(engine.handle(stats("eta"))[0]["alerts"]) == [{"city": "D"}]


def test_a_range_of_a_number_is_named():
    orders = broken(lambda f: f["distance"] > 5.5, by=-3)
    engine = Engine(**FAST)
    alerts = alerts_of(engine, orders.events())
    [where] = named(engine.handle(stats("eta"))[0]["alerts"])
    assert len(named(alerts)) <= 3
    low, high = where["distance"]
    assert [*where] == ["distance"]
    assert 5 < low < 6
    assert high > 10


@pytest.mark.slow
def test_two_cities_have_an_alert_each():
    orders = broken(lambda f: np.isin(f["city"], ["D", "c3"]), 1900, cities=12, by=3)
    cities = [where["city"] for where in named(alerts_of(Engine(**FAST), orders.events()))]
    assert sorted(cities) == ["D", "c3"]


@pytest.mark.slow
def test_a_wider_spread_is_told_from_a_shift():
    orders = deliveries(0, 1900, share=0.15)
    errors = (orders.outcomes - orders.forecasts)[1200:]
    orders.outcomes[1200:] += 4 * errors * in_d(orders.features)[1200:]
    alerts = [a for a in alerts_of(Engine(**FAST), orders.events()) if a["kind"] == "segment"]
    assert [(a["where"], a["detail"]) for a in alerts] == [({"city": "D"}, "too_narrow")]


def test_a_change_of_the_whole_stream_names_no_segment():
    alerts = alerts_of(Engine(**FAST), broken(lambda f: f["distance"] > 0, by=1.5).events())
    assert story(alerts)[0] == ("bias", "too_low", "firing")
    assert not any("where" in alert for alert in alerts)


@pytest.mark.slow
def test_a_state_in_the_middle_of_a_fault_goes_on_alike():
    events = [*broken(in_d, 2600, 1000, 1300, share=0.3).events(10)]
    engine, cut = Engine(**FAST), 2 * 1150
    assert named(alerts_of(engine, events[:cut]))
    copy = pickle.loads(pickle.dumps(engine))
    later = alerts_of(engine, events[cut:])
    assert ("segment", "too_low", "recovered") in story(later)
    assert alerts_of(copy, events[cut:]) == later
    assert segments_of(copy, "eta") == segments_of(engine, "eta")


def test_with_the_kind_turned_off_only_the_figures_remain():
    engine = Engine(**FAST, alerts={"kinds": ["silence"]})
    assert alerts_of(engine, broken(in_d).events()) == []
    assert segments_of(engine, "eta")["city"]["D"]["bias"] < 0


def test_the_figures_are_those_of_the_score_messages():
    engine = Engine(**FAST)
    news = handle_all(engine, deliveries(0, 400).events(5))
    scores = pd.json_normalize([m for m in news if m["type"] == "score"])
    low, high = np.transpose(scores["interval"].tolist())
    scores["coverage"] = (low <= scores["outcome"]) & (scores["outcome"] <= high)
    scores["bias"] = scores["forecast"] - scores["outcome"]
    found = segments_of(engine, "eta")
    assert [*found] == ["city", "distance", "hour", "rain", "vehicle"]
    assert (len(found["distance"]), [*found["rain"]]) == (8, ["0", "1"])
    for feature, labels in found.items():
        values = scores[f"features.{feature}"]
        assert sum(own["pairs"] for own in labels.values()) == 400
        for label, own in labels.items():
            inside = values.between(own["low"], own["high"]) if "low" in own else values == label
            expected = scores.loc[inside, ["coverage", "bias", "crps"]].mean().to_dict()
            assert {name: own[name] for name in expected} == pytest.approx(expected)


def test_backfills_revisions_and_retractions_reach_the_segments():
    engine = Engine()
    engine.handle(pair(0, 1.0, 3.0, features={"kind": "a"}))
    assert segments_of(engine) == {
        "kind": {"a": {"pairs": 1, "coverage": None, "bias": -2.0, "crps": None}}
    }
    handle_all(engine, [forecast(1, 1.0, features={"kind": "b"}), outcome(1, 1e90), outcome(1, 5)])
    assert segments_of(engine)["kind"]["b"]["bias"] == -4
    assert segments_of(engine)["kind"]["b"]["crps"] < 5
    engine.handle({"type": "retract", "stream": "s", "id": 0})
    assert [*segments_of(engine)["kind"]] == ["b"]


def test_text_and_numbers_of_one_feature_stay_apart():
    engine = Engine()
    for id, value in enumerate(["1", 1, 1, 1.0000001]):
        engine.handle(pair(id, 0.0, 0.0, features={"x": value}))
    pairs = {label: own["pairs"] for label, own in segments_of(engine)["x"].items()}
    assert pairs == {"1": 1, "1 (number)": 2, "1.0000001": 1}


def test_a_waiting_forecast_keeps_its_features_in_the_stored_state():
    engine = Engine()
    engine.handle(forecast(0, 1.0, features={"city": "D", "km": 3}))
    [score] = pickle.loads(pickle.dumps(engine)).handle(outcome(0, 2.0))
    assert score["features"] == {"city": "D", "km": 3.0}


def test_memory_is_bounded_however_many_values_and_features_come():
    rows = r.SegmentRows()
    for ticket in range(12_000):
        features = {"id": str(ticket), "kind": "ab"[ticket % 2], f"new{ticket // 50}": 1.0}
        rows.add(ticket, [0.0, 1.0, 0.5, 0.5, 1.0], features, UNRECORDED)
    state = rows.state()
    assert state["rows"].shape[0] <= 5500
    assert len(state["columns"]) <= r.MOST_COLUMNS
    assert len(state["columns"][0][1]) <= 5500
    found = tallies.captured([rows])()
    assert {label: own["pairs"] for label, own in found["kind"].items()} == {"a": 2500, "b": 2500}
    assert len(found["id"]) == 100
    assert min(map(int, found["id"])) >= 7000


@pytest.mark.slow
def test_a_small_city_is_named_where_chance_in_the_rest_completes_the_streams_alert():
    orders = deliveries(3, 3000, share=0.12)
    orders.forecasts[2000:] *= np.where(in_d(orders.features), 0.6, 1)[2000:]
    alerts = alerts_of(Engine(method="neural"), orders.events())
    assert {a["kind"] for a in alerts} == {"segment", "bias"}
    assert all(a.get("where") == {"city": "D"} for a in alerts)
