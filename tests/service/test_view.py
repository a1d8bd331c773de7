"""What a stream's page on the dashboard is drawn from."""

import numpy as np
import pytest

from streamuq._undo import Undo
from streamuq.engine.core import Core, completed
from streamuq.engine.settings import Profile
from streamuq.service.node.view import view
from tests.support import forecast, live, pair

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
