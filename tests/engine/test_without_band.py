"""`band=False`: the band's fields are missing, and every other number is the same."""

import pickle
from statistics import fmean

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Engine
from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.archive.window import Window
from streamuq.engine.core import Core
from streamuq.engine.issued import listed
from streamuq.engine.settings import Profile, Settings
from streamuq.methods.registry import METHODS
from streamuq.service.node.encoding import encoded
from streamuq.service.protocol import wire
from tests.support import forecast, handle_all, live, outcome, pair, slow_unless, stats

FIELDS = "lower", "upper", "upper_below", "band_interval", "thickness", "epistemic"
FIGURES = "band_coverage", "band_finite", "band_width", "thickness"
SETTINGS = {name: {"method": name} for name in METHODS} | {
    "bounded": {"bounds": [1, 6]},
    "smooth": {"bounds": [1, 6], "smooth": True},
    "weighted": {"half_life": 9, "slope": 1},
    "pooled": {"method": "auto", "pool": "all"},
}


def replies(core, events):
    return [listed(core.process(event, 0.0, Undo()).reply) for event in events]


def moved(core, **settings):
    """A core with other settings, which takes over the stream as it would from a store."""
    other = Core(Profile(settings))
    other.install("s", unpack(pack(core.streams["s"].state()), "the state"))
    return other


def cdf_at(prediction, points):
    return np.r_[0, prediction["cdf"]][np.searchsorted(prediction["points"], points, "right")]


@pytest.mark.parametrize("name", slow_unless({"bounded", "gaussian", "residual"}, SETTINGS))
def test_only_the_band_is_missing(name, rng):
    events = [*live(*streams.gamma(60, rng))]
    whole, bare = (Engine(window=40, band=band, **SETTINGS[name]) for band in (True, False))
    for expected, found in zip(handle_all(whole, events), handle_all(bare, events), strict=True):
        if expected["type"] == "prediction":
            assert None not in [expected[field] for field in FIELDS]
            points = found["points"]
            assert found["cdf"][:-1] == pytest.approx(cdf_at(expected, points[:-1]), abs=1e-12)
            assert found["cdf"][-1] == 1
            expected |= dict.fromkeys(FIELDS) | {"points": points, "cdf": found["cdf"]}
        assert found == expected
    [expected], nil = whole.handle(stats()), dict.fromkeys(FIGURES)
    assert bare.handle(stats()) == [expected | nil | {"recent": expected["recent"] | nil}]


def test_a_pattern_sets_it_and_scenarios_are_the_same(rng):
    events = [*live(*streams.gamma(40, rng)), forecast("a", 2), forecast("b", 3)]
    whole, mixed = Engine(), Engine(streams={"s*": {"band": False}})
    asked = {"type": "scenarios", "stream": "s"}
    expected, found = (handle_all(engine, [*events, asked]) for engine in (whole, mixed))
    assert (found[-1]["type"], found[-1]) == ("scenarios", expected[-1])
    assert found[-2]["epistemic"] is None
    assert mixed.handle(forecast(1, 1, "other"))[0]["epistemic"] == "high"


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("method", ["conformal-idr", "residual"])
def test_after_a_change_the_figures_are_over_the_pairs_that_had_a_band(method, first, rng):
    x, y = (values.tolist() for values in streams.gamma(340, rng))
    settings = {"window": 300, "method": method, "recent": 340}
    core = Core(Profile(settings | {"band": first}))
    issued = replies(core, live(x[:280], y[:280]))[::2]
    waiting = [forecast(id, x[id]) for id in range(280, 300)]
    issued += replies(core, waiting)
    assert bool(core.streams["s"].state()["waiting"]["recipes"]) == (method == "residual")
    core = moved(core, band=not first, **settings)
    assert replies(core, waiting) == issued[280:]
    replies(core, (outcome(id, y[id]) for id in range(280, 300)))
    issued += replies(core, live(x[300:], y[300:], first=300))[::2]

    banded = [each for each in issued if each["band_interval"]]
    assert len(banded) == (300 if first else 40)
    ends = np.array([each["band_interval"] for each in banded], float)
    outcomes, widths = np.array([y[each["id"]] for each in banded]), np.diff(ends)
    expected = {
        "band_coverage": np.mean(~(outcomes < ends[:, 0]) & ~(outcomes > ends[:, 1])),
        "band_finite": np.isfinite(widths).mean(),
        "band_width": np.nanmean(widths),
        "thickness": fmean(each["thickness"] for each in banded),
    }
    found = core.streams["s"].stats(None, fresh=False)()
    for figures in (found, found["recent"]):
        assert {name: figures[name] for name in FIGURES} == pytest.approx(expected)


def test_old_pairs_without_a_band_stay_out_of_the_figures_through_a_restart_and_a_retraction(rng):
    settings = {"window": 20, "method": "residual", "remember": 500}
    core = Core(Profile(settings | {"band": False}))
    replies(core, live(*streams.gamma(700, rng)))
    core = moved(core, **settings)
    [issued, _] = replies(core, live([2], [3], first=700))
    for _ in range(2):
        found = core.streams["s"].stats(None, fresh=False)()
        assert (found["thickness"], found["band_coverage"]) == (issued["thickness"], 1)
        replies(core, [{"type": "retract", "stream": "s", "id": 210}])
    assert found["scored"] == 700


def test_a_waiting_prediction_is_pickled_and_encoded(rng):
    engine = Engine(band=False)
    issued = handle_all(engine, [*live(*streams.gamma(10, rng)), forecast("a", 2)])[-1]
    events = [forecast("a", 2), outcome("a", 3), stats()]
    assert handle_all(pickle.loads(pickle.dumps(engine)), events) == handle_all(engine, events)
    core = Core(Profile({"band": False}))
    replies(core, [pair(1, 1, 2)])
    message = core.process(forecast("a", 2), 0.0, Undo()).reply
    assert encoded(message) == wire.encode(listed(message))
    assert [*message] == [*issued]


def test_extrapolation_is_withdrawn_and_stays_silent(rng):
    x = np.arange(300.0)
    y, settings = rng.normal(x), {"window": 50, "alerts": {"kinds": ["extrapolation"]}}

    def alerts(core, events):
        news = (each for event in events for each in core.process(event, 0.0, Undo()).news)
        return [(each["state"], each.get("reason")) for each in news if each["type"] == "alert"]

    core = Core(Profile(settings))
    assert alerts(core, live(x[:150], y[:150])) == [("firing", None)]
    core = moved(moved(core, band=False, **settings), band=False, **settings)
    assert alerts(core, live(x[150:], y[150:], first=150)) == [("resolved", "withdrawn")]


def test_no_window_is_sorted_to_look_for_extrapolation(monkeypatch):
    engine = Engine(window=5, method="residual", band=False, alerts={"thick": 0.01})
    handle_all(engine, (pair(id, id, id % 3) for id in range(10)))
    monkeypatch.setattr(Window, "sorted", property(lambda _: pytest.fail("it was sorted")))
    assert engine.handle(forecast("a", 99))[0]["type"] == "prediction"


def test_the_default_keeps_the_fingerprint_that_stores_hold():
    assert Settings().fingerprint.hex() == "769417dbccf53b2c"
    assert Settings(band=False).fingerprint != Settings().fingerprint
