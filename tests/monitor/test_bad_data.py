import csv
import pickle
import shlex

import numpy as np
import pytest

from simulators.generators import meters, streams
from simulators.generators.rhythms import MONDAY
from simulators.studies import on_call
from streamuq import Client, Engine
from streamuq.engine.repair import retract_command
from tests.monitor.test_alerts import alerts_of, story, stream
from tests.support import data_file, forecast, handle_all, live, outcome, pair, run, stats


def retract(id):
    return {"type": "retract", "stream": "s", "id": id}


def hourly(x, y, name="s"):
    for id, values in enumerate(zip(x, y, strict=True)):
        yield from live(*zip(values), name, id, time=MONDAY + 3600 * id)


@pytest.mark.slow
@pytest.mark.parametrize("name", meters.HEALTHY)
def test_odd_but_healthy_streams_raise_nothing_and_a_glitch_does(name):
    false, waits = on_call.by_shape(name, seed=0, length=3000)
    assert (false, waits[0]) == (0, 1)


@pytest.mark.parametrize("value", [1e6, -9999.0, 1e90])
def test_an_absurd_outcome_is_named_at_once_and_retracting_it_resolves(rng, value):
    x, y = meters.load(301, rng)
    y[300], engine = value, Engine()
    [alert] = alerts_of(engine, hourly(x, y))
    assert (alert["kind"], alert["detail"], alert["onset"]["id"]) == ("bad_data", "absurd", 300)
    assert alert["evidence"]["command"] == "streamuq retract s 300"
    assert alert["message"].startswith("On 2026-01-17 12:00: The outcome ")
    assert "`streamuq retract s 300`" in alert["message"]
    assert story(alerts_of(engine, [retract(300)])) == [("bad_data", "absurd", "recovered")]
    assert engine.handle(stats())[0]["flagged"] == []


def test_a_revision_repairs_too_and_each_glitch_is_news(rng):
    x, y = meters.load(200, rng)
    y[[100, 150, 151]], engine = 1e6, Engine()
    alerts = alerts_of(engine, live(x, y))
    firing = [alert["evidence"]["ids"] for alert in alerts if alert["state"] == "firing"]
    assert firing == [[100], [150], [150, 151]]
    assert alerts_of(engine, [outcome(150, 500), outcome(151, 500)]) == []
    [resolved] = engine.tick(0)
    assert resolved["evidence"]["command"] == "streamuq retract s 100"


def test_an_absurd_forecast_at_one_horizon_and_a_backfilled_value_are_named(rng):
    x, y = meters.load(100, rng)
    engine = Engine()
    for id in range(100):
        runs = [forecast(id, 1e7 if (id, h) == (99, 2) else x[id], horizon=h) for h in (1, 2, 3)]
        alerts = alerts_of(engine, [*runs, outcome(id, y[id])])
    assert [(a["evidence"]["of"], a["evidence"]["ids"]) for a in alerts] == [("forecast", [99])]
    [_, alert] = alerts_of(engine, [pair("o", 500, 501), pair("p", 500, 1e9, horizon=1)])
    assert alert["evidence"]["ids"] == ["p"]


@pytest.mark.parametrize("make", [meters.load, streams.gamma, streams.autocorrelated])
@pytest.mark.parametrize("fault", ["stuck", "times 1,000", "over 1,000"])
def test_a_lasting_fault_is_no_drift_and_all_its_ids_are_flagged(rng, make, fault):
    x, y = make(1200, rng)
    y[500:700] = meters.FAULTS[fault](y, 500)[500:700]
    engine, alerts = Engine(), []
    for start in range(0, 1200, 50):
        alerts += alerts_of(engine, live(x[start : start + 50], y[start : start + 50], "s", start))
        engine = pickle.loads(pickle.dumps(engine))
    assert alerts == alerts_of(Engine(), live(x, y))
    detail = "stuck" if fault == "stuck" else "units"
    assert {alert["kind"] for alert in alerts} == {"bad_data"}
    assert story(alerts[-2:]) == [("bad_data", detail, s) for s in ("firing", "recovered")]
    assert alerts[-1]["evidence"]["command"] == "streamuq retract --flagged s"
    flagged = engine.handle(stats())[0]["flagged"]
    # The first can be so small that it passes for the old unit.
    assert flagged in (list(range(500, 700)), list(range(501, 700)))


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_new_unit_on_both_sides_is_accepted_once_the_window_has_turned(rng, factor):
    x, y = meters.load(900, rng)
    x[300:], y[300:] = factor * x[300:], factor * y[300:]
    alerts = alerts_of(Engine(window=200), live(x, y))
    assert story(alerts[-2:]) == [("bad_data", "units", s) for s in ("firing", "adapted")]
    assert alerts[-1]["evidence"]["factor"] == pytest.approx(factor, rel=0.3)


@pytest.mark.parametrize("shift", [5, 10, 20])
def test_drift_is_no_bad_data(rng, shift):
    x, y = stream(rng, (400, 0, 1), (100, shift, 1))
    [alert] = alerts_of(Engine(), hourly(x, y))
    assert alert["kind"] == "bias"
    assert alert["onset"]["time"] == MONDAY + 3600 * alert["onset"]["id"]
    assert alert["time"] == MONDAY + 3600 * (alert["pairs"] - 1)
    assert alert["message"].startswith("Since 2026-01-21 ")


def test_a_plant_that_stays_at_zero_by_day_is_stuck(rng):
    x, y = meters.solar(3000, rng)
    y[1500:] = 0
    assert story(alerts_of(Engine(alerts={"kinds": ["bad_data"]}), live(x, y))) == [
        ("bad_data", "stuck", "firing")
    ]


def test_the_kind_can_be_turned_off(rng):
    x, y = meters.load(200, rng)
    y[-1] = 1e9
    assert alerts_of(Engine(alerts={"kinds": ["bias"]}), live(x, y)) == []


def test_the_named_commands_repair_the_stream(serve, rng):
    service, name = serve(), "-site 'a'; b"
    x, y = meters.load(160, rng)
    y[100], y[120:] = 1e9, 480.0
    engine = Engine()
    first, *_ = (m for m in handle_all(engine, live(x, y, name)) if m["type"] == "alert")
    with Client(service.ingest) as client:
        client.send(live(x, y, name))
        for command, left in (
            (first["evidence"]["command"], 159),
            (retract_command(name, np.arange(40).tolist()), 119),
        ):
            _, verb, *words = shlex.split(command)
            run(verb, "--ingest", service.ingest, *words)
            assert client.stats(name)["n"] == left
        assert client.stats(name)["mae"] < 20


def test_bad_data_supersedes_a_drift_alert_and_makes_nothing_forgotten(rng):
    x, y = meters.load(900, rng)
    y[500:] += 60
    y[540:] = 480.0
    engine = Engine(alerts={"forget": True})
    assert story(alerts_of(engine, live(x, y))) == [
        ("bias", "too_low", "firing"),
        ("bias", "too_low", "superseded"),
        ("bad_data", "stuck", "firing"),
    ]
    assert engine.handle(stats())[0]["n"] == 900


@pytest.mark.parametrize("was_bad", [False, True])
def test_a_revision_can_be_absurd_too(rng, was_bad):
    x, y = meters.load(200, rng)
    y[199], engine = 1e9 if was_bad else y[199], Engine()
    handle_all(engine, live(x, y))
    alerts = alerts_of(engine, [outcome(199, -1e7)])
    assert story(alerts) == [
        ("bad_data", "absurd", s) for s in ["superseded"] * was_bad + ["firing"]
    ]
    assert (alerts[-1]["evidence"]["value"], engine.handle(stats())[0]["flagged"]) == (-1e7, [199])


def test_a_retracted_value_hides_no_later_one(rng):
    x, y = meters.load(201, rng)
    y[[20, 200]], engine = 1e6, Engine(alerts={"kinds": ["bad_data"]})
    alerts = alerts_of(
        engine, [*live(x[:100], y[:100]), retract(20), *live(x[100:], y[100:], "s", 100)]
    )
    assert [alert["evidence"]["ids"] for alert in alerts] == [[200]]


@pytest.mark.parametrize("value", [-9999.0, -8000.0, 9999.0])
def test_a_code_or_an_impossible_sign_is_absurd_even_among_large_errors(rng, value):
    x = rng.uniform(0, 800, 301)
    y = (x + 40 * rng.standard_t(2, 301)).clip(0, 900)
    y[300] = value
    [alert] = alerts_of(Engine(alerts={"kinds": ["bad_data"]}), live(x, y))
    assert alert["evidence"]["ids"] == [300]


@pytest.mark.parametrize(("side", "codes"), [(0, [-9999.0]), (1, [-9999.0, 65535.0])])
def test_a_run_of_codes_is_no_other_unit(rng, side, codes):
    pairs = np.array(meters.load(230, rng)) / 10
    pairs[side, 200:212], engine = np.resize(codes, 12), Engine()
    alerts = alerts_of(engine, live(*pairs))
    assert story(alerts[-2:]) == [("bad_data", "stuck", s) for s in ("firing", "recovered")]
    assert engine.handle(stats())[0]["flagged"] == list(range(200, 212))


def test_a_copys_alert_names_the_copy(serve, rng):
    x, y = meters.load(101, rng)
    y[100] = 1e9
    with Client(serve().ingest) as client:
        client.send(live(x, y))
        data = client.send({"type": "export", "stream": "s"})["data"]
        client.send({"type": "import", "stream": "copy", "data": data})
        [alert] = client.stats("copy")["alerts"]
    assert alert["evidence"]["command"] == "streamuq retract copy 100"
    assert "`streamuq retract copy 100`" in alert["message"]


def test_a_stream_whose_every_value_is_revised_is_still_watched(rng):
    x, y = meters.load(100, rng)
    engine = Engine()
    for id in range(100):
        assert alerts_of(engine, [*live([x[id]], [y[id]], "s", id), outcome(id, y[id] + 1)]) == []
    assert len(alerts_of(engine, live([500], [1e9], "s", 100))) == 1


@pytest.mark.parametrize(("has_rested", "is_stuck"), [(True, False), (False, True)])
def test_pairs_of_one_time_are_one_rest_only_where_outcomes_do_rest(rng, has_rested, is_stuck):
    y = np.append(rng.normal(20, 1, 300), np.zeros(24))
    y[100] *= not has_rested
    events = [pair(id, 20.0, value, time=MONDAY + 86400 * (id // 6)) for id, value in enumerate(y)]
    assert (("bad_data", "stuck", "firing") in story(alerts_of(Engine(), events))) == is_stuck


@pytest.mark.parametrize(
    "dip",
    [
        [300, 150, 52, 48, 50, 47, 53],
        [155, 55, 50, 61, 277],
        [10, 0.1, -0.4, -0.5, -0.2, 8],
        [120, 0.5, 0.5, 0.5, 0.6, 0.5, 0.4, 0.5],
    ],
)
def test_a_dip_that_builds_up_or_has_no_one_factor_is_no_other_unit(rng, dip):
    x, y = np.full(400, 500.0), rng.normal(500, 40, 400)
    y[300 : 300 + len(dip)] = dip
    assert alerts_of(Engine(alerts={"kinds": ["bad_data"]}), live(x, y)) == []


def test_another_unit_that_began_like_a_dip_is_named_once_it_lasts(rng):
    x, y = np.full(400, 500.0), rng.normal(500, 40, 400)
    y[300:] /= 10
    y[300], engine = 150, Engine(alerts={"kinds": ["bad_data"]})
    alerts = alerts_of(engine, live(x[:310], y[:310]))
    engine = pickle.loads(pickle.dumps(engine))
    [alert] = alerts + alerts_of(engine, live(x[310:], y[310:], "s", 310))
    assert (alert["detail"], alert["evidence"]["ids"]) == ("units", list(range(300, 324)))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2018", "2022-07"])
def test_real_low_prices_are_no_other_unit(start):
    with data_file("price.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["time"] >= start]
    events = (pair(id, float(r["forecast"]), float(r["outcome"])) for id, r in enumerate(rows))
    assert alerts_of(Engine(50, alerts={"kinds": ["bad_data"]}), events) == []
