import numpy as np
import pytest

from simulators.generators import streams
from simulators.generators.real import real_streams
from simulators.studies import alerts
from streamuq import Engine, InputError
from tests.support import data_file, forecast, handle_all, live, outcome, pair, slow_unless, stats


def alerts_of(engine, events):
    return [message for message in handle_all(engine, events) if message["type"] == "alert"]


def story(alerts):
    return [(a["kind"], a["detail"], a.get("reason", a["state"])) for a in alerts]


def stream(rng, *segments):
    """Segments of (length, the errors' mean, their standard deviation)."""
    errors = np.concatenate([rng.normal(mean, sd, length) for length, mean, sd in segments])
    x = rng.normal(0, 3, len(errors))
    return x, x + errors


@pytest.mark.slow
@pytest.mark.parametrize("name", alerts.STATIONARY)
def test_stationary_streams_raise_nothing(name):
    assert alerts.false_alerts(name, seed=0)[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [*zip(alerts.CHANGES, (30, 30, 100), strict=True)])
def test_changes_are_caught_quickly(name, most):
    assert np.median([alerts.delays(name, seed)[0] for seed in range(15)]) <= most


@pytest.mark.parametrize("length", [150, 1200])
def test_a_bias_that_comes_and_goes_is_two_episodes(rng, length):
    alerts = alerts_of(Engine(), live(*stream(rng, (1000, 0, 1), (length, 5, 1), (1200, 0, 1))))
    assert story(alerts) == [
        ("bias", "too_low", "firing"),
        ("bias", "too_low", "adapted" if length > 1000 else "superseded"),
        ("bias", "too_high", "firing"),
        ("bias", "too_high", "adapted"),
    ]
    assert [(a["seq"], a["episode"]) for a in alerts] == [(1, 1), (2, 1), (3, 3), (4, 3)]
    assert [a["onset"]["id"] for a in alerts[::2]] == pytest.approx([1000, 1000 + length], abs=8)
    assert alerts[0]["evidence"]["mean_error"] == pytest.approx(5, abs=2)


@pytest.mark.parametrize(
    ("segments", "expected"),
    [
        ([(30, 4, 1), (300, 0, 1)], ("bias", "too_low", "recovered")),
        ([(900, 0, 2)], ("spread", "too_narrow", "adapted")),
        ([(900, 0, 0.4)], ("spread", "too_wide", "adapted")),
        ([(200, 0, 2), (400, 0, 1)], ("spread", "too_narrow", "recovered")),
    ],
)
def test_an_episode_fires_once_and_resolves(rng, segments, expected):
    alerts = alerts_of(Engine(), live(*stream(rng, (1000, 0, 1), *segments)))
    assert story(alerts) == [(*expected[:2], "firing"), expected]


def test_a_shift_too_small_to_matter_is_not_raised(rng):
    assert alerts_of(Engine(), live(*stream(rng, (1500, 0, 1), (1500, 0.2, 1)))) == []


def test_slow_drift_is_seen_without_a_flood(rng):
    fired = list(alerts.fired(Engine(), *streams.slow_drift(6000, rng)))
    assert {(alert["kind"], alert["detail"]) for alert in fired} == {("bias", "too_low")}
    assert len(fired) <= 3


def test_noise_is_one_discrimination_episode_that_outranks_its_symptoms(rng):
    x, y = stream(rng, (2600, 0, 1))
    x[1000:1800] = rng.permutation(x[1000:1800])
    engine = Engine()
    alerts_of(engine, live(x[:1700], y[:1700]))
    assert [alert["kind"] for alert in engine.handle(stats())[0]["alerts"]] == ["discrimination"]
    later = alerts_of(engine, live(x[1700:], y[1700:], first=1700))
    assert story(later)[0] == ("discrimination", None, "recovered")


def test_a_trend_is_extrapolation_until_it_ends(rng):
    x = np.concatenate((rng.normal(0, 3, 500), 10 + 0.3 * np.arange(300), rng.normal(0, 3, 300)))
    alerts = alerts_of(Engine(), live(x, x + rng.normal(size=len(x))))
    assert story(alerts) == [("extrapolation", "above", s) for s in ("firing", "recovered")]


def test_exact_forecasts_raise_nothing(rng):
    x = rng.uniform(0, 1e6, 3000)
    assert alerts_of(Engine(), live(x, x + 0.1)) == []


def test_calibration_fires_when_only_the_conditional_errors_change(rng):
    x = rng.normal(0, 3, 4200)
    slope = np.where(np.arange(4200) < 2000, 0.5, -0.5)
    alerts = alerts_of(Engine(), live(x, x + slope * x + rng.normal(0, 0.3, 4200)))
    assert [(kind, state) for kind, _, state in story(alerts)] == [
        ("calibration", "firing"),
        ("calibration", "recovered"),
    ]


def test_calibration_reports_lost_coverage_when_nothing_else_may(rng):
    engine = Engine(alerts={"kinds": ["calibration"]})
    alerts = alerts_of(engine, live(*stream(rng, (1000, 0, 1), (200, 0, 5))))
    assert story(alerts) == [("calibration", "coverage", "firing")]


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e9)])
def test_units_do_not_change_the_alerts(rng, scale, shift):
    x, y = np.round(stream(rng, (600, 0, 1), (300, 2, 1), (300, 0, 3)), 1)
    plain, scaled = (
        [(a["kind"], a["state"], a["pairs"]) for a in alerts_of(Engine(), live(*values))]
        for values in ((x, y), (x * scale + shift, y * scale + shift))
    )
    assert scaled == plain != []


def test_horizons_with_one_cause_share_an_episode(rng):
    x, y = stream(rng, (400, 0, 1), (400, 4, 1))
    events = []
    for id in range(800):
        events += [forecast(id, x[id] + rng.normal(0, 0.1), horizon=h) for h in range(5)]
        events.append(outcome(id, y[id]))
    assert [a["state"] for a in alerts_of(Engine(window=300), events)] == ["firing", "resolved"]


def test_forgetting_drops_the_pairs_before_a_confirmed_change(rng):
    engine = Engine(streams={"a*": {"alerts": {"forget": True}}, "off": {"alerts": False}})
    x, y = stream(rng, (800, 0, 1), (150, 5, 1))
    told = [len(alerts_of(engine, live(x, y, name))) for name in ("ab", "b", "off")]
    assert told == [2, 1, 0]
    assert engine.handle(stats("ab"))[0]["n"] == pytest.approx(150, abs=8)
    assert engine.handle(stats("b"))[0]["n"] == 950


def test_history_is_the_reference_and_raises_nothing_itself(rng):
    x, y = stream(rng, (300, 0, 1), (1000, 5, 1), (30, 0, 1))
    engine = Engine()
    assert alerts_of(engine, map(pair, range(1300), x, y)) == []
    alerts = alerts_of(engine, live(x[1300:], y[1300:], first=1300))
    assert story(alerts) == [("bias", "too_high", "firing")]


@pytest.mark.parametrize(
    "rule", [{"statistic": "recent.mae", "above": 2}, {"statistic": "recent.cpa", "below": 0.85}]
)
def test_rules_fire_and_resolve(rng, rule):
    engine = Engine(window=100, alerts={"kinds": [], "rules": [{**rule, "name": "mine"}]})
    alerts = alerts_of(engine, live(*stream(rng, (300, 0, 1), (400, 0, 9), (400, 0, 1))))
    assert story(alerts) == [("rule", "mine", "firing"), ("rule", "mine", "recovered")]


@pytest.mark.parametrize(
    ("alerts", "words"),
    [
        ({"kinds": ["bais"]}, "did you mean 'bias'"),
        ({"evidense": 3}, "did you mean 'evidence'"),
        ({"rules": [{"statistic": "recent.crsp", "above": 1}]}, "did you mean 'recent.crps'"),
        ({"rules": [{"statistic": "crps"}]}, "needs `above`"),
        ("yes", "map"),
    ],
)
def test_bad_alert_settings_are_explained(alerts, words):
    with pytest.raises(InputError, match=words):
        Engine(streams={"x": {"alerts": alerts}})


@pytest.mark.slow
def test_real_streams_are_quiet_and_an_added_shift_is_caught():
    for real in real_streams(data_file("rain.csv").parent):
        if real.name in ("lead1", "dra", "h20", "t2m_24h"):
            (episodes, *_), waits = alerts.on_real_stream(real, trials=3)
            assert episodes <= 2
            assert np.isfinite(waits).all()


@pytest.mark.parametrize("seed", slow_unless([0, 1], range(12)))
def test_a_shift_in_part_of_the_pairs_does_not_recover_while_it_lasts(seed):
    rng = np.random.default_rng(seed)
    x, y = stream(rng, (2000, 0, 1))
    y[1000:] += 2 * (rng.random(1000) < 0.3)
    endings = [each[2] for each in story(alerts_of(Engine(), live(x, y)))]
    assert endings[0] == "firing"
    assert "recovered" not in endings
