"""What a stream's page on the dashboard is drawn from."""

import numpy as np
import pytest

from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.engine.core import Core, completed
from streamuq.engine.issued import TABLE, listed
from streamuq.engine.settings import Profile
from streamuq.errors import StoreError
from streamuq.service.node.view import show_in_view, view
from tests.support import forecast, live, outcome, pair

START = 1_767_571_200


def viewed(events, **settings):
    core = Core(Profile(settings))
    for event in events:
        core.process(event, 2e9, Undo())
    return completed(view(core.stream("s"), None))


def hourly(ids):
    return [event for k in ids for event in live([k], [k + 1], first=k, time=START + 3600 * k)]


def test_each_time_belongs_to_its_case_across_backfills_and_retractions():
    events = [*hourly(range(5)), pair(5, 5, 6, time=START + 3600 * 5), *hourly(range(6, 9))]
    events += [{"type": "retract", "stream": "s", "id": 7}, forecast(9, 9, time=START + 3600 * 9)]
    shown = viewed(events)
    assert [case[0] for case in shown["cases"]] == [0, 1, 2, 3, 4, 6, 8, 9]
    assert shown["times"] == [START + 3600 * case[0] for case in shown["cases"]]


def test_pairs_that_have_left_the_window_have_no_time():
    times = viewed(hourly(range(8)), window=3)["times"]
    assert times == [None] * 5 + [START + 3600 * k for k in (5, 6, 7)]


@pytest.mark.parametrize("fields", [{}, {"time": 17}])
def test_arrivals_and_step_numbers_are_not_dates(fields):
    assert viewed(live([1, 2], [1, 2], **fields))["times"] == [None, None]


def test_the_rolling_scores_end_at_the_latest_pair():
    errors = np.arange(63.0)
    assert viewed(live(np.zeros(63), errors))["rolling"][-1][1] == errors[-50:].mean()


def stored_and_loaded(core):
    """Another core, with the stream as a store gives it back."""
    loaded = Core(core.profile)
    loaded.install("s", unpack(pack(core.stream("s").state()), "the state"))
    return loaded


def served(events, **settings):
    """A core that has kept its latest predictions as a service does, and the last of them."""
    core, last = Core(Profile(settings)), None
    for event in events:
        for message in core.process(event, 2e9, Undo()).news:
            show_in_view(core, message)
            last = listed(message) if message["type"] == "prediction" else last
    return core, last


@pytest.mark.parametrize("pairs", [1, 300])
@pytest.mark.parametrize("settings", [{}, {"band": False}, {"method": "gaussian"}])
def test_the_latest_prediction_is_stored_as_it_was_issued(settings, pairs, rng):
    x = rng.normal(size=pairs)
    core, issued = served(live(x, rng.normal(x), time=START), **settings)
    shown = completed(view(stored_and_loaded(stored_and_loaded(core)).stream("s"), None))
    shown = shown["prediction"]
    for name in shown.keys() - {"median", *TABLE}:
        assert shown[name] == issued[name], name
    assert shown["median"] == issued["quantiles"][issued["levels"].index(0.5)]
    steps = np.searchsorted(shown["points"], issued["points"], "right") - 1
    for name in TABLE[1:]:
        if issued[name] is None:
            assert shown[name] is None
        else:
            assert np.array(shown[name])[steps] == pytest.approx(issued[name], abs=0.0101)


def test_a_state_from_before_it_was_stored_shows_the_forecast_that_waits():
    assert viewed([*live([1], [1]), forecast(1, 7.0)])["prediction"]["forecast"] == 7
    assert viewed(live([1], [1]))["prediction"] is None


def test_a_damaged_latest_prediction_is_refused():
    core, _ = served(live([1], [1]))
    state = core.stream("s").state()
    state["tracks"][0][1]["latest"] = b"short"
    with pytest.raises(StoreError, match="wrong shape"):
        core.install("t", state)


def test_scores_are_called_spoiled_only_once_the_bad_value_is_gone(rng):
    x = rng.normal(500, 50, 200)
    y = rng.normal(x, 10)
    retract = {"type": "retract", "stream": "s", "id": 150}
    assert viewed([*live(x, y), retract])["spoiled"] == 0
    y[150] = 1e9
    assert viewed(live(x, y))["spoiled"] == 0
    for repair in (retract, outcome(150, 500.0)):
        shown = viewed([*live(x, y), repair])
        assert 0 < shown["spoiled"] < 50
        assert shown["reset_command"] == "streamuq reset --keep-window --yes s"
