"""Plots that were drawn from the right numbers, and still gave the wrong idea."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from streamuq import Calibrator, Engine, plot, verify
from streamuq.monitor.alert_options import AlertOptions

RNG = np.random.default_rng(0)
X = RNG.uniform(260, 300, 400)
Y = X + RNG.normal(0, 1, 400)
TIMES = 1_704_067_200 + 86_400 * np.arange(400)


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_data()


def taught(method="conformal-idr", outcomes=Y):
    calibrator = Calibrator(method=method)
    calibrator.learn_many(X, outcomes)
    return calibrator


def messages_of(outcomes, timed):
    engine, messages = Engine(), []
    for id, (x, y) in enumerate(zip(X, outcomes, strict=True)):
        event = {"stream": "s", "id": id} | ({"time": int(TIMES[id])} if timed else {})
        messages += engine.handle(event | {"type": "forecast", "value": x})
        messages += engine.handle(event | {"type": "outcome", "value": y})
        if id % 20 == 19:
            messages += engine.handle({"type": "stats", "stream": "s"})
    return messages


@pytest.mark.parametrize("method", ["adaptive", "auto", "conformal-idr"])
def test_a_band_says_when_it_is_not_a_range_around_the_line(ax, method):
    plot.band(taught(method).predict(280), ax=ax)
    assert ("separate" in legend(ax)[0]) == (method != "conformal-idr")


def test_a_band_is_in_view_when_the_line_is_elsewhere(ax):
    prediction = taught("adaptive").predict(330)
    left, right = plot.band(prediction, ax=ax).get_xlim()
    assert left < prediction.band.interval(0.5)[0] < prediction.quantile(0.9) < right


def test_a_quantile_that_is_wrong_does_not_hug_the_diagonal(ax):
    plot.reliability(X, Y, level=0.9, ax=ax)
    low, high = ax.get_ylim()
    assert np.median(drawn(ax, "observed")[1]) == pytest.approx(1.28, abs=0.4)
    assert high - low < 10
    assert any(f"{np.mean(Y <= X):.0%} of outcomes" in label for label in legend(ax))


def test_the_key_of_mcb_dsc_cannot_pass_for_data_and_no_labels_collide(ax):
    parts = {f"model {k}": verify.decompose(X + k**3 / 200, Y) for k in range(8)}
    plot.mcb_dsc(parts, ax=ax).figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    assert all(any(name in label for label in legend(ax)) for name in parts)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_fan_has_the_point_forecasts_dates_and_room_despite_an_absurd_value(ax):
    outcomes = np.where(np.arange(400) == 30, 1e9, Y)
    calibrator = taught(outcomes=outcomes)
    plot.fan([calibrator.predict(x) for x in X[:60]], outcomes[:60], times=TIMES[:60], ax=ax)
    times, forecasts = drawn(ax, "point forecast")
    assert (times[0], forecasts.tolist()) == (np.datetime64("2024-01-01"), X[:60].tolist())
    assert ax.get_ylim()[1] < 400
    assert "off the chart: 1e+09" in legend(ax)


def test_one_early_interval_does_not_flatten_a_fan(ax):
    wild, calm = Calibrator(method="residual"), Calibrator(method="residual")
    wild.learn_many([0, 0], [-12, 12])
    calm.learn_many(0 * X, Y - X)
    plot.fan([wild.predict(0), *calm.predict_many(np.zeros(20))], (Y - X)[:21], ax=ax)
    low, high = ax.get_ylim()
    assert -4 < low < calm.predict(0).quantile(0.05) < calm.predict(0).quantile(0.95) < high < 4


@pytest.mark.parametrize(
    ("times", "label"),
    [
        (["2024-01-01 12:00", "2024-01-02"], "time"),
        (np.array(["2024-01-01", "2024-01-02"], "datetime64[D]"), "time"),
        (pd.Series(pd.date_range("2024-01-01", periods=2, tz="Europe/Paris")), "time, UTC"),
        (["2024-01-01T12:00+01:00", "2024-01-02T12:00Z"], "time, UTC"),
        (TIMES[:2], "time, UTC"),
    ],
)
def test_only_times_with_a_zone_are_called_utc(ax, times, label):
    assert plot.fan(taught().predict_many(X[:2]), times=times, ax=ax).get_xlabel() == label


def test_errors_keep_their_colours_and_their_axis_starts_at_zero(ax):
    fan = plot.fan(taught().predict_many(X[:2]), ax=Figure().subplots())
    plot.history(messages_of(Y, False), ["recent.mae", "recent.crps"], ax=ax)
    colours = {line.get_label(): line.get_color() for line in (*fan.lines, *ax.lines)}
    assert colours["recent.mae"] == colours["point forecast"] != colours["median"]
    assert colours["recent.crps"] == colours["median"]
    assert ax.get_ylim()[0] == 0


def test_an_absurd_outcome_does_not_squeeze_a_band(ax):
    assert plot.band(taught().predict(280), 1e9, ax=ax).get_xlim()[1] < 300
    assert "1e+09" in legend(ax)[-1]


@pytest.mark.parametrize("timed", [True, False])
def test_history_has_dates_and_marks_bad_data_where_it_is(ax, timed):
    plot.history(messages_of(np.where(np.arange(400) == 150, 1e9, Y), timed), ax=ax)
    assert drawn(ax, "recent.mae")[0][0] == (np.datetime64("2024-01-20") if timed else 20)
    assert ax.get_ylim()[1] < 10
    place = TIMES[150] / 86_400 if timed else 151
    mark = next(patch for patch in ax.patches if patch.get_label() == "alert: bad data")
    assert mark.get_xy()[:, 0] == pytest.approx(place, abs=4)


def test_each_kind_of_alert_has_its_own_colour(ax):
    kinds = [*AlertOptions().kinds, "rule"]
    alert = {"type": "alert", "stream": "s", "state": "firing", "detail": None, "time": TIMES[30]}
    onset = {"time": TIMES[25]}
    alerts = [alert | {"kind": kind, "episode": n, "onset": onset} for n, kind in enumerate(kinds)]
    plot.history([*messages_of(Y, True), *alerts], ax=ax)
    assert len({patch.get_facecolor() for patch in ax.get_legend().get_patches()}) == len(kinds)


@pytest.mark.parametrize(
    ("kind", "horizon", "shaded"), [("bias", 1, 2), ("bias", 2, 0), ("pool", None, 0)]
)
def test_only_alerts_that_count_the_windows_own_pairs_are_placed_by_them(kind, horizon, shaded, ax):
    stats = {"type": "stats", "stream": "s", "horizon": 1, "crps": 1}
    alert = {"type": "alert", "stream": "s", "state": "firing", "detail": None, "pairs": 5}
    alert |= {"kind": kind, "horizon": horizon, "episode": 1, "onset": {"pairs": 2}}
    plot.history([stats | {"pairs": 1}, stats | {"pairs": 9}, alert], "crps", ax=ax)
    assert len(ax.patches) == shaded
