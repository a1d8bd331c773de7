"""Each picture, described once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats
from streamuq.report.chart import (
    GIVEN,
    ISSUED,
    SERIES,
    Axis,
    Chart,
    Frame,
    spanning,
    time_axis,
    usual,
)
from streamuq.report.words import number
from streamuq.verify import PitHistogram, PpCurve, Reliability, RocCurve, RocFrame

_LIGHTS = {"low": "good", "medium": "yellow", "high": "bad"}
_CALIBRATED = "range if calibrated"
_PROBABILITY = Axis("probability of at most this", -0.02, 1.02)


def _diagonal(title: str, x: Axis, y: Axis) -> Chart:
    chart = Chart(title, x, y)
    chart.add("dashes", [x.low, x.high], [x.low, x.high], "muted")
    return chart


def band(table: Sequence[Any], outcome: float | None) -> Chart:
    """A prediction's crisp CDF, inside its band if it has one.

    `table` holds its `points`, `lower`, `upper`, `cdf` and `upper_below`, as a message does.
    """
    points, lower, upper, cdf, upper_below = table
    points, cdf = np.asarray(points, float), np.asarray(cdf, float)
    # Far tails would squeeze the rise into a sliver.
    rise = points[cdf[:-1].searchsorted(np.linspace(0.02, 0.98, 49))]
    rise = usual(rise, [] if outcome is None else [outcome], share=0.7)
    if upper_below is None:
        chart = _crisp_alone(points, cdf, rise)
    else:
        bounds = np.asarray(lower, float), np.asarray(upper, float)
        chart = _crisp_in_band(points, cdf, rise, *bounds, upper_below)
    x = chart.x
    if outcome is not None and x.low <= outcome <= x.high:
        chart.add("dashes", outcome, [0, 1], "text", "outcome")
    elif outcome is not None:
        edge = np.clip(outcome, *np.interp([0.01, 0.99], [0, 1], [x.low, x.high]))
        chart.add("dashes", edge, [0, 1], "bad", f"outcome, off the chart: {number(outcome)}")
    return chart


def _step_corners(points: Floats, x: Axis) -> Floats:
    corners: Floats = np.r_[x.low, points.repeat(2), x.high].clip(x.low, x.high)
    return corners


def _crisp_alone(points: Floats, cdf: Floats, rise: Floats) -> Chart:
    chart = Chart("Crisp CDF", spanning("outcome", rise, pad=0.2), _PROBABILITY)
    chart.add("line", _step_corners(points, chart.x), np.r_[0, cdf].repeat(2), label="crisp CDF")
    return chart


def _crisp_in_band(
    points: Floats, cdf: Floats, rise: Floats, lower: Floats, upper: Floats, upper_below: float
) -> Chart:
    # The band may rise elsewhere than the CDF.
    levels = np.linspace(0.25, 0.75, 5)
    places = np.r_[upper.searchsorted(levels[levels > upper_below]), lower.searchsorted(levels)]
    bounds = points[places[places < len(points)]]
    is_near = abs(bounds - np.median(rise)) <= (20 * np.ptp(rise) or np.inf)
    x = spanning("outcome", rise, bounds[is_near], pad=0.2)
    chart = Chart("Band and crisp CDF", x, _PROBABILITY)
    corners = _step_corners(points, x)
    below, above = np.r_[0, lower].repeat(2), np.r_[upper_below, upper].repeat(2)
    # In the line's own colour, a band passes for a range of error around it.
    is_apart = bool((np.maximum(lower - cdf, cdf - upper) > 1e-9).any())
    colour, label = ("muted", "band, a separate fit") if is_apart else ("accent", "band")
    chart.between(corners, below, above, colour, label, 0.25)
    chart.add("line", corners, np.r_[0, cdf].repeat(2), label="crisp CDF")
    for bound in (below, above):
        chart.add("line", corners, bound, colour, opacity=0.3)
    return chart


def _fan_range(quantiles: Floats, forecasts: Floats, outcomes: Floats) -> Axis:
    """An axis for the pairs and the usual intervals. A far wider one runs off the chart."""
    pairs, ends = usual(forecasts, outcomes), usual(quantiles)
    lowest, highest = (usual(quantiles[:, end]) for end in (0, -1))
    if not len(lowest) or not len(highest):
        return spanning("outcome", pairs, ends)
    typical = np.quantile(lowest, 0.2, method="higher"), np.quantile(highest, 0.8, method="lower")
    room = spanning("", pairs, typical, pad=0.25)
    return spanning("outcome", pairs, typical, ends[(room.low <= ends) & (ends <= room.high)])


def fan(
    times: Floats,
    dates: bool,
    quantiles: Floats,
    forecasts: Floats,
    outcomes: Floats,
    epistemic: Sequence[str | None],
    zoned: bool,
) -> Chart:
    """A chart of the predictions' intervals and the outcomes.

    `quantiles` has a row for each prediction, at 5, 25, 50, 75 and 95%. NaN is no outcome.
    """
    x = time_axis(times, 0.01, zoned) if dates else spanning("prediction", times, pad=0.01)
    y = _fan_range(quantiles, forecasts, outcomes)
    strip = (y.high - y.low) / 20 if any(epistemic) else 0.0
    chart = Chart("Predictions and outcomes", x, y._replace(low=y.low - strip), wide=True)
    low, quarter, median, three_quarters, high = quantiles.T
    chart.between(times, low, high, ISSUED, "90% interval", 0.15)
    chart.between(times, quarter, three_quarters, ISSUED, "50% interval", 0.45)
    chart.add_clipped("line", times, median, ISSUED, "median")
    in_view = (y.low <= outcomes) & (outcomes <= y.high)
    chart.add("dots", times, np.where(in_view, outcomes, np.nan), "text", "outcome")
    chart.add_clipped("dashes", times, forecasts, GIVEN, "point forecast")
    edges, lights = np.r_[x.low, (times[1:] + times[:-1]) / 2, x.high], np.array(epistemic)
    for light, colour in _LIGHTS.items():
        if (lights == light).any():
            tops = (y.low - strip + 0.6 * strip * (lights == light)).repeat(2)
            label = f"epistemic {light}"
            chart.between(edges.repeat(2)[1:-1], -np.inf, tops, colour, label, 0.85)
    chart.mark_outliers([(times, outcomes), (times, forecasts)], floor=y.low)
    return chart


def pit_histogram(bars: PitHistogram) -> Chart:
    top = 1.2 * max(float(bars.counts.max()), float(bars.upper), 1.0)
    chart = Chart("PIT histogram", Axis("PIT"), Axis("outcomes", 0, top))
    chart.between([0, 1], bars.lower, bars.upper, "muted", _CALIBRATED, 0.25)
    gap = 0.05 / len(bars.counts)
    for left, right, count in zip(bars.edges, bars.edges[1:], bars.counts, strict=False):
        chart.between([left + gap, right - gap], 0, count, opacity=0.6)
    chart.add("dashes", [0, 1], bars.counts.mean(), "text")
    return chart


def _pp(title: str) -> Chart:
    return _diagonal(title, Axis("predicted level"), Axis("share of outcomes below"))


def pp_curve(curve: PpCurve) -> Chart:
    chart = _pp("P-p curve")
    chart.between(curve.levels, curve.lower, curve.upper, "muted", _CALIBRATED, 0.25)
    chart.add("line", curve.levels, curve.observed, label="observed")
    return chart


def local_pp(title: str, levels: Floats, curves: Mapping[str, ArrayLike]) -> Chart:
    chart = _pp(title)
    for index, (name, curve) in enumerate(curves.items()):
        chart.add("line", levels, curve, SERIES[index % len(SERIES)], name)
    return chart


def reliability(curve: Reliability, threshold: float | None, colour: str = ISSUED) -> Chart:
    """The reliability diagram at a threshold, or without one, of an event's probability."""
    x, y = Axis("predicted probability", -0.02, 1.02), Axis("observed frequency", -0.02, 1.02)
    event = "the probabilities" if threshold is None else f"P(outcome ≤ {number(threshold)})"
    chart = _diagonal(f"Reliability of {event}", x, y)
    chart.between(curve.forecast, curve.lower, curve.upper, "muted", _CALIBRATED, 0.25)
    kind: Any = "line" if len(curve.forecast) > 1 else "dots"
    chart.add(kind, curve.forecast, curve.recalibrated, colour, "observed")
    return chart


def quantile_reliability(
    curve: Reliability, level: float, quantiles: Floats, outcomes: Floats
) -> Chart:
    """A quantile's reliability diagram.

    As a difference: against a diagonal, any error looks small beside the forecasts' range.
    """
    stated = curve.forecast
    errors, lower, upper = (v - stated for v in (curve.recalibrated, curve.lower, curve.upper))
    x = spanning("predicted quantile", usual(stated))
    in_view = (x.low <= stated) & (stated <= x.high)
    y = spanning(
        "observed minus predicted quantile",
        usual(errors[in_view], lower[in_view], upper[in_view]),
        0,
    )
    strip = (y.high - y.low) / 20
    title = f"Reliability of the {100 * level:g}% quantile"
    chart = Chart(title, x, y._replace(low=y.low - strip), legend_outside=True)
    chart.add("dashes", [x.low, x.high], 0, "muted")
    chart.between(stated, lower, upper, "muted", _CALIBRATED, 0.25)
    # Outcomes that equal their quantile may count on either side.
    shares = dict.fromkeys(
        f"{np.mean(b):.0%}" for b in (outcomes < quantiles, outcomes <= quantiles)
    )
    label = f"observed; {' to '.join(shares)} of outcomes below"
    chart.add_clipped("line" if len(stated) > 1 else "dots", stated, errors, label=label)
    chart.add("dots", stated, y.low - strip / 2, "text", "where predictions lie", 0.3)
    chart.mark_outliers([(stated[in_view], errors[in_view])], floor=y.low)
    return chart


def _roc(title: str) -> Chart:
    return _diagonal(title, Axis("false alarm rate", -0.02, 1.02), Axis("hit rate", -0.02, 1.02))


def uroc(curve: RocCurve, is_binary: bool = False) -> Chart:
    title, area = ("ROC curve", "AUC") if is_binary else ("UROC curve", "CPA")
    chart = _roc(title)
    chart.between(curve.false_alarm_rate, 0, curve.hit_rate, opacity=0.1)
    chart.add("line", curve.false_alarm_rate, curve.hit_rate, label=f"{area} {curve.area:.3f}")
    return chart


def roc_movie(frames: Sequence[RocFrame]) -> Chart:
    chart = _roc("ROC movie")
    chart.frames = [
        Frame(f"outcome ≥ {number(f.threshold)}, area {f.area:.2f}", f.false_alarm_rate, f.hit_rate)
        for f in frames
    ]
    return chart
