import numpy as np
import pytest

from simulators.generators import rhythms
from simulators.generators.rhythms import MONDAY
from simulators.studies import on_call
from streamuq import Client, Engine
from streamuq.monitor.inputs.rhythm import DAY, HOUR
from tests.monitor.test_alerts import alerts_of, story
from tests.support import forecast, live, outcome, pair

STOPPED = [("silence", "forecasts", "firing")]


def arriving(moments, **fields):
    pairs = ((now, live([1], [id], first=id, **fields)) for id, now in enumerate(moments))
    return [(float(now), event) for now, events in pairs for event in events]


def test_silence_follows_the_streams_rhythm():
    engine = Engine()
    for hour in range(30):
        for event in live([1], [1], first=hour):
            engine.handle(event, now=3600 * hour)
    assert engine.tick(3600 * 33) == []
    assert story(engine.tick(3600 * 35)) == [("silence", "forecasts", "firing")]
    assert engine.tick(3600 * 36) == []
    resumed = engine.handle(forecast(30, 1), now=3600 * 37)[1:]
    assert story(resumed) == [("silence", "forecasts", "recovered")]
    assert engine.tick(3600 * 38) == []


def test_missing_outcomes_are_noticed_without_a_clock():
    events = [
        *live([1] * 30, [1] * 30),
        *(forecast(id, 1) for id in range(30, 400)),
        outcome(30, 1),
    ]
    alerts = alerts_of(Engine(), events)
    assert story(alerts) == [("silence", "outcomes", state) for state in ("firing", "recovered")]


def test_the_service_publishes_silence(serve):
    with Client(serve("--silence", 0.5).ingest) as client, client.subscribe("s", "alert") as alerts:
        client.forecast("s", 1, 1)
        assert story([alerts.receive(30)]) == [("silence", "forecasts", "firing")]


@pytest.mark.slow
@pytest.mark.parametrize("name", rhythms.SCHEDULES)
def test_a_healthy_rhythm_raises_nothing_and_a_stop_of_either_side_is_caught(name):
    counts, waits = on_call.by_rhythm(name, seed=0, length=5000 if "288" in name else 1500)
    assert list(counts) == ["pairs"]
    assert max(waits) < (11 * DAY if "daily" in name else 3 * DAY)


@pytest.mark.parametrize("name", ["hourly, 300 late", "daily runs of 336 horizons"])
@pytest.mark.parametrize("clock", [True, False])
def test_late_outcomes_and_long_runs_need_neither_times_nor_a_clock(rng, name, clock):
    engine, arrivals = Engine(), rhythms.arrivals(rhythms.SCHEDULES[name](1500, rng), rng, False)
    assert list(on_call.heard(engine, [(now * clock, event) for now, event in arrivals])) == []
    now, last = arrivals[-1]
    horizons = range(1, 337) if "horizon" in last else [None]
    more = [
        ((now + DAY * run) * clock, forecast(f"{run} {h}", 0.0, horizon=h))
        for run in range(1, 9 if "horizon" in last else 250)
        for h in horizons
    ]
    assert ("silence", "outcomes", "firing") in story(on_call.heard(engine, more))


def test_a_burst_of_hourly_pairs_has_an_hourly_rhythm():
    engine, now = Engine(), MONDAY + 60 * HOUR
    for id in range(60):
        for event in live([1], [id], first=id, time=MONDAY + id * HOUR):
            engine.handle(event, now + id / 100)
    assert engine.tick(now + 600) == engine.tick(now + 4 * HOUR) == []
    [alert] = engine.tick(now + 6 * HOUR)
    assert "for 6 h. The last was for 2026-01-07 11:00." in alert["message"]


def test_a_burst_without_times_may_be_a_fast_stream_until_it_goes_on():
    engine = Engine()
    arrivals = arriving([*np.arange(60) / 100, *HOUR * np.arange(1, 30)])
    assert story(on_call.heard(engine, arrivals)) == STOPPED


@pytest.mark.parametrize("zone", range(-12, 13, 4))
def test_weekends_are_learned_in_any_zone_and_do_not_slow_a_weekday(zone):
    hours = np.arange(15 * 24)
    arrivals = arriving(MONDAY + HOUR * (hours[hours // 24 % 7 < 5] - zone))
    engine = Engine(alerts={"kinds": ["silence"]})
    alerts = list(on_call.heard(engine, arrivals))
    assert len(alerts) == (not -6 <= zone <= 4)
    assert story(engine.tick(arrivals[-1][0] + 6 * HOUR)) == STOPPED


def test_backfilled_times_teach_the_nights():
    hours = np.arange(9 * 24)
    times = MONDAY + HOUR * hours[(hours % 24 >= 22) | (hours % 24 < 6)]
    engine = Engine(alerts={"kinds": ["silence"]})
    assert alerts_of(engine, (pair(-k, 0, k, time=t) for k, t in enumerate(times[:-8], 1))) == []
    assert list(on_call.heard(engine, arriving(times[-8:]))) == []


def test_forecasts_that_catch_up_first_do_not_miss_their_outcomes():
    engine, now = Engine(alerts={"kinds": ["silence"]}), 60.0 * 900
    burst = [forecast(id, 1) for id in range(100, 900)] + [outcome(id, 1) for id in range(100, 900)]
    arrivals = arriving(60 * np.arange(100)) + [(now + k / 100, e) for k, e in enumerate(burst)]
    assert story(on_call.heard(engine, arrivals)) == STOPPED


def test_no_outcome_is_due_before_its_time():
    engine = Engine(alerts={"kinds": ["silence"]})
    ahead = [forecast(id, 1, time=MONDAY + HOUR * (id + 48)) for id in range(30, 100)]
    arrivals = arriving(MONDAY + HOUR * np.arange(30))
    assert list(on_call.heard(engine, arrivals)) == []
    arrivals = [(MONDAY + HOUR * event["id"], event) for event in ahead]
    [alert] = on_call.heard(engine, arrivals)
    assert (alert["detail"], alert["evidence"]["seconds"]) == ("outcomes", (84 - 29) * HOUR)


def test_rests_at_no_fixed_time_become_the_rhythm(rng):
    rests = (rng.random(2000) < 1 / 40) * rng.uniform(8 * HOUR, 30 * HOUR, 2000)
    engine = Engine(method="residual", alerts={"kinds": ["silence"]})
    alerts = list(on_call.heard(engine, arriving(MONDAY + (600 + rests).cumsum())))
    assert 1 <= len(alerts) <= 3
    assert alerts[-1]["onset"]["time"] < MONDAY + 7 * DAY


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_outcomes_are_not_blamed_when_no_forecast_waits_for_one(seed):
    _, waits = on_call.by_rhythm("daily, weekdays", seed, 400, "residual")
    assert np.isfinite(waits).all()


def test_outcomes_that_overtake_each_other_do_not_lengthen_the_wait():
    _, waits = on_call.by_rhythm("irregular", 0, 2000, "residual")
    assert max(waits) < 10 * HOUR


@pytest.mark.parametrize(
    ("hours_ago", "fields"),
    [
        (np.arange(500, 0, -1), {"horizon": 1}),
        (np.r_[900:610:-1, 500:72:-1], {}),
        (np.r_[5000:4800:-1, 2600:2400:-1], {}),
        (np.arange(1, 500), {}),
        (np.random.default_rng(0).permutation(500) + 1, {}),
    ],
)
def test_no_kind_of_history_hides_a_later_stop(hours_ago, fields):
    engine = Engine(method="residual", alerts={"kinds": ["silence"]})
    history = (pair(-k, 0, 1, time=MONDAY - HOUR * k) for k in hours_ago.tolist())
    arrivals = [(MONDAY - 1, event) for event in history]
    for id in range(72):
        now = MONDAY + HOUR * id
        arrivals += [(now, forecast(id, 1, time=now, **fields)), (now, outcome(id, id))]
    assert list(on_call.heard(engine, arrivals)) == []
    assert story(engine.tick(now + 8 * HOUR)) == STOPPED
