"""A pool's alert in an engine, a service, a table and a daily job."""

import json
import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

from simulators.faults.model.machine import Reference, difference
from streamuq import Engine, calibrate
from streamuq.batch import run
from streamuq.columns import sorting
from streamuq.engine.settings import Profile
from streamuq.service.node import migration
from streamuq.service.node.node import Node, NodeOptions
from streamuq.service.node.webhooks import Webhook
from streamuq.service.node.webhooks.formats import FORMATS
from streamuq.store.location import Location
from tests.replaying import invoke
from tests.store.test_memory_limit import ask, limited, published, status
from tests.store.test_recovery import crash
from tests.support import data_file, eventually, forecast, handle_all, outcome, pair, slow_unless

SERIES, ONSET = 24, 12
MONTHS = pd.date_range("2020-01-01", periods=40, freq="MS")
TIMES = [month.timestamp() for month in MONTHS]
SHOP = {"pool": "shop"}


def outcomes(series=SERIES, months=20, shift=4.0, lasts=3):
    """By month and series, for forecasts of 0."""
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(months, series)) + rng.normal(size=series)
    errors[ONSET : ONSET + lasts] += shift
    return errors * rng.lognormal(0, 3, series)


def live_months(values):
    """Each month's events."""
    return [
        [forecast(month, 0.0, f"s{s}", time=TIMES[month]) for s in range(len(row))]
        + [outcome(month, float(value), f"s{s}") for s, value in enumerate(row)]
        for month, row in enumerate(values)
    ]


def of_pools(messages):
    return [each for each in messages if each["type"] == "alert" and each["kind"] == "pool"]


def alerts_of(engine, months):
    return of_pools(handle_all(engine, (event for month in months for event in month)))


def months_without_carrier():
    """The stream that fires the alert leaves, so that another's outcome has to end it."""
    months = live_months(outcomes())
    carrier = alerts_of(Engine(**SHOP), months[: ONSET + 2])[0]["stream"]
    later = [[event for event in month if event["stream"] != carrier] for month in months]
    return months[: ONSET + 2] + later[ONSET + 2 :]


@pytest.mark.slow
def test_half_a_deviation_across_300_series_raises_one_alert():
    events = [e for month in live_months(outcomes(300, 24, 0.5, 12)) for e in month]
    [alert] = [m for m in handle_all(Engine(**SHOP), events) if m.get("kind") in ("pool", "bias")]
    assert (alert["kind"], alert["detail"]) == ("pool", "too_low")
    assert alert["time"] in TIMES[ONSET : ONSET + 3]


@pytest.mark.parametrize("method", slow_unless(["residual"], ["residual", "auto", "neural"]))
def test_it_fires_once_and_resolves_once(method):
    engine, months = Engine(method=method, **SHOP), months_without_carrier()
    [fired] = alerts_of(engine, months[: ONSET + 2])
    assert (fired["pool"], fired["detail"], fired["state"]) == ("shop", "too_low", "firing")
    assert fired["onset"] == {"pairs": ONSET, "id": None, "time": TIMES[ONSET]}
    assert (fired["pairs"], fired["time"]) == (ONSET + 2, TIMES[ONSET + 1])
    assert fired["message"].startswith("Since 2021-01-01: Forecasts have become too low")
    assert ", ".join(fired["evidence"]["streams"][:5]) in fired["message"]
    json.dumps(fired, allow_nan=False)
    engine, question = (
        pickle.loads(pickle.dumps(engine)),
        {"type": "stats", "stream": fired["stream"]},
    )
    assert of_pools(engine.handle(question)[0]["alerts"]) == [fired]
    [ended] = alerts_of(engine, months[ONSET + 2 :])
    assert (ended["stream"], ended["episode"]) == (fired["stream"], fired["seq"])
    assert (ended["reason"], ended["seq"]) == ("recovered", fired["seq"] + 1)
    assert not of_pools(engine.handle(question)[0]["alerts"])


def test_it_can_be_turned_off_or_made_deaf():
    months = live_months(outcomes(months=ONSET + 2))
    for alerts in ({"kinds": ["bias"]}, {"evidence": 100}, {"min_shift": 9}):
        assert not alerts_of(Engine(alerts=alerts, **SHOP), months)


def test_a_backfill_of_several_horizons_without_times_raises_one_alert():
    events = [
        pair(month, 0.0, float(value), f"s{s}", horizon=horizon)
        for s, values in enumerate(outcomes(lasts=8).T)
        for month, value in enumerate(values)
        for horizon in (2, 1)
    ]
    [fired] = alerts_of(Engine(**SHOP), [events])
    assert (fired["detail"], fired["time"], fired["onset"]["time"]) == ("too_low", None, None)


@pytest.mark.slow
def test_an_interrupt_changes_neither_the_pool_nor_the_carrier(interrupted):
    def state(own):
        core = own.core
        return [[each.state() for each in part.values()] for part in (core.streams, core.pools)]

    engine, calm, heard = Reference(**SHOP), Reference(**SHOP), []
    events = [event for month in months_without_carrier() for event in month]
    scout = Engine(**SHOP)
    for event in events:
        is_news = of_pools(scout.handle(event))
        while is_news and interrupted(partial(engine.handle, event)):
            assert difference(state(calm)[1], state(engine)[1]) is None
            name = is_news[0]["stream"]
            assert difference(*(own.core.streams[name].state() for own in (calm, engine))) is None
        if not is_news:
            engine.handle(event)
        heard += of_pools(calm.handle(event))
    assert len(heard) == 2
    assert difference(state(calm), state(engine)) is None


@pytest.mark.parametrize("limit", slow_unless([None], [None, 0]))
def test_a_service_that_is_killed_each_month_does_as_an_engine(limit, tmp_path):
    engine, node, heard = Reference(**SHOP), limited(tmp_path, limit, **SHOP), []
    for events in months_without_carrier():
        expected = alerts_of(engine, [events])
        ask(node, *events)
        assert of_pools(published(node, "alert")) == expected
        heard += expected
        if len(heard) != 1:
            node.journal.advance()
        crash(node)
        node = limited(tmp_path, limit, **SHOP)
        assert status(node)["alerts"].get("pool", 0) == len(heard) % 2
        assert difference(*(own.core.pools["shop"].state() for own in (engine, node))) is None
    assert len(heard) == 2
    [history] = ask(node, {"type": "history", "of": "alert", "stream": heard[0]["stream"]})
    assert of_pools(history["messages"]) == heard
    node.close()


@pytest.mark.parametrize("carrier_is_stored", [False, True])
def test_a_migration_keeps_the_alert(carrier_is_stored, tmp_path):
    node, months = limited(tmp_path / "old", None, **SHOP), months_without_carrier()
    for events in months:
        ask(node, *events)
    heard = of_pools(published(node, "alert"))
    name, pool = heard[0]["stream"], node.core.pools["shop"].state()
    if carrier_is_stored:
        node.journal.save_now({name: node.core.streams[name]})
    crash(node)
    migration.migrate(Location(str(tmp_path / "old")), Location(str(tmp_path / "new")), 1)
    node = limited(tmp_path / "new", None, **SHOP)
    assert of_pools(node.core.streams[name].alerting.log) == heard
    assert difference(pool, node.core.pools["shop"].state()) is None
    node.close()


def test_a_webhook_hears_of_it_once_across_kills(tmp_path, receiver):
    def started():
        (location := Location(str(tmp_path))).require(1)
        options = NodeOptions(webhooks=[Webhook(receiver.url, kinds=["pool"])])
        return Node(Profile(SHOP), location.open(0, 1, sync=False), options)

    node, heard = started(), []
    for events in months_without_carrier():
        ask(node, *events)
        if news := of_pools(published(node, "alert")):
            heard += news
            eventually(lambda node=node: not status(node)["webhooks"]["queued"])
            node.notifier.store()
            node.publications.stop()
            crash(node)
            node = started()
    eventually(lambda: not status(node)["webhooks"]["queued"])
    node.close()
    assert receiver.bodies == heard
    assert FORMATS["slack"](heard[:1])["text"].startswith("FIRING: pool shop\n")
    assert FORMATS["alertmanager"](heard)[1]["labels"]["pool"] == "shop"


@pytest.mark.parametrize("how", ["delete", "reset", "move"])
def test_another_stream_takes_over_from_a_carrier_that_goes(how, tmp_path):
    node, months = limited(tmp_path, None, **SHOP), live_months(outcomes(lasts=8))
    for events in months[: ONSET + 2]:
        ask(node, *events)
    [fired] = of_pools(published(node, "alert"))
    if how == "move":
        node.reload(Profile(SHOP | {"streams": {fired["stream"]: {"pool": ""}}}), NodeOptions())
    else:
        ask(node, {"type": how, "stream": fired["stream"]})
    for events in months[ONSET + 2 :]:
        ask(node, *events)
    news = of_pools(published(node, "alert"))
    assert sorted(alert.get("reason", "firing") for alert in news) == ["firing", "withdrawn"]
    assert {alert["onset"]["time"] for alert in news} == {TIMES[ONSET]}
    assert status(node)["alerts"]["pool"] == 1
    node.close()


def catalogue(horizons=(1, 2)):
    """The stream that fires the alert then leaves."""
    values = outcomes(months=22)
    rows = [
        (f"s{s:02}", MONTHS[month + 2], MONTHS[month + 2 - ahead], 0.0, value)
        for (month, s), value in np.ndenumerate(values)
        for ahead in horizons
        if s != 21 or month <= ONSET + 1
    ]
    return pd.DataFrame(rows, columns=["stream", "time", "cutoff", "forecast", "outcome"])


@pytest.mark.parametrize("method", slow_unless(["residual"], ["residual", "auto", "neural"]))
def test_a_table_gives_the_engines_alerts(method, monkeypatch, tmp_path):
    catalogue().to_csv(path := tmp_path / "table.csv", index=False)
    flags = "--json", "--pool", "--method", method, "--jobs", 2 if method == "auto" else 1

    def alerts():
        return json.loads(invoke("replay", path, *flags).stdout)["alerts"]

    found = alerts()
    assert [alert.get("reason") for alert in of_pools(found)] == [None, "recovered"]
    assert of_pools(found)[0]["stream"] == "s21"
    with monkeypatch.context() as patch:
        patch.setattr(sorting, "BLOCK_BYTES", 20_000)
        assert alerts() == found
    monkeypatch.setattr(run, "monitors_need_engine", lambda *_: True)
    assert alerts() == found
    # Now the engine's own pool lends and watches.
    monkeypatch.setattr(run, "needs_engine", lambda *_: True)
    assert alerts() == found


def test_a_daily_job_keeps_the_alert_from_run_to_run(tmp_path):
    table, state, fired = catalogue([1]), tmp_path / "state", []
    for first, last, is_firing in ((0, 12, False), (12, 17, True), (17, 18, True), (18, 24, False)):
        rows = table[table["time"].between(MONTHS[first], MONTHS[last], inclusive="left")]
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            calibrate(rows, method="residual", pool="shop", state=state)
        fired += [first for each in heard if "pool 'shop'" in str(each.message)]
        node = Node(None, Location(str(state)).open(0, 1), NodeOptions(read_only=True))
        assert ("pool" in status(node)["alerts"]) is is_firing
        node.close()
    assert fired == [12]


@pytest.mark.slow
def test_the_monthly_shocks_of_a_real_catalogue_raise_nothing():
    flags = "--json", "--pool", "--method", "residual"
    result = json.loads(invoke("replay", data_file("monthly.csv"), *flags).stdout)
    assert not of_pools(result["alerts"])
