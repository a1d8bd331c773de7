"""Each picture, described once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats
from streamuq.report.chart import SERIES, Axis, Chart, Frame, spanning
from streamuq.report.words import alert_name, number
from streamuq.verify import Decomposition, PitHistogram, PpCurve, Reliability, RocCurve, RocFrame

_LIGHTS = {"low": "good", "medium": "warn", "high": "bad"}
_CALIBRATED = "range if calibrated"


def _diagonal(title: str, x: Axis, y: Axis) -> Chart:
    chart = Chart(title, x, y)
    chart.add("dashes", [x.low, x.high], [x.low, x.high], "muted")
    return chart


def band(table: Sequence[ArrayLike], upper_below: float, outcome: float | None) -> Chart:
    """`table` holds the points, and the lower bound, the upper bound and the CDF at them."""
    points, lower, upper, cdf = (np.asarray(column, float) for column in table)
    # Far tails would squeeze the rise into a sliver.
    first, last = cdf.searchsorted([0.02, 0.98]).clip(0, len(cdf) - 1)
    x = spanning("outcome", points[[first, last]], [] if outcome is None else [outcome], pad=0.2)
    chart = Chart("Band and crisp CDF", x, Axis("probability of at most this", -0.02, 1.02))
    corners = np.r_[x.low, points.repeat(2), x.high].clip(x.low, x.high)
    below, above = np.r_[0, lower].repeat(2), np.r_[upper_below, upper].repeat(2)
    chart.between(corners, below, above, label="band", opacity=0.25)
    chart.add("line", corners, np.r_[0, cdf].repeat(2), label="crisp CDF")
    if outcome is not None:
        chart.add("dashes", outcome, [0, 1], "text", "outcome")
    return chart


def fan(
    times: Floats, dates: bool, quantiles: Floats, outcomes: Floats, epistemic: Sequence[str]
) -> Chart:
    """`quantiles` has a row for each prediction, at 5, 25, 50, 75 and 95%. NaN is no outcome."""
    x = spanning("time" if dates else "prediction", times, pad=0.01, dates=dates)
    y = spanning("outcome", quantiles, outcomes)
    strip = (y.high - y.low) / 20
    chart = Chart("Predictions and outcomes", x, y._replace(low=y.low - strip), wide=True)
    low, quarter, median, three_quarters, high = quantiles.T
    chart.between(times, low, high, label="90%")
    chart.between(times, quarter, three_quarters, label="50%", opacity=0.35)
    chart.add("line", times, median, label="median")
    chart.add("dots", times, outcomes, "text", "outcome")
    edges, lights = np.r_[x.low, (times[1:] + times[:-1]) / 2, x.high], np.array(epistemic)
    for light, colour in _LIGHTS.items():
        if (lights == light).any():
            tops = (y.low - strip + 0.6 * strip * (lights == light)).repeat(2)
            label = f"epistemic {light}"
            chart.between(edges.repeat(2)[1:-1], -np.inf, tops, colour, label, 0.85)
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


def reliability(curve: Reliability, threshold: float | None, level: float | None) -> Chart:
    if level is None:
        title = f"Reliability of P(outcome ≤ {number(threshold)})"
        x, y = Axis("predicted probability", -0.02, 1.02), Axis("observed frequency", -0.02, 1.02)
    else:
        title = f"Reliability of the {100 * level:g}% quantile"
        x = spanning("predicted quantile", curve.forecast, curve.recalibrated)
        y = x._replace(label="observed quantile")
    chart = _diagonal(title, x, y)
    chart.between(curve.forecast, curve.lower, curve.upper, "muted", _CALIBRATED, 0.25)
    kind: Any = "line" if len(curve.forecast) > 1 else "dots"
    chart.add(kind, curve.forecast, curve.recalibrated, label="observed")
    return chart


def mcb_dsc(parts: Mapping[str, Decomposition]) -> Chart:
    """Isolines need one UNC, so parts from different outcomes are drawn as shares of their own."""
    mcb, dsc, unc = np.array([(p.mcb, p.dsc, p.unc) for p in parts.values()]).T
    shared = np.allclose(unc, unc[0], rtol=1e-6, atol=0)
    scale, unit, total = (1.0, "", unc[0]) if shared else (np.where(unc, unc, 1), " / UNC", 1.0)
    mcb, dsc = mcb / scale, dsc / scale
    right = 1.5 * mcb.max() or total or 1.0
    y = spanning(f"discrimination, DSC{unit}", dsc - right / 2, dsc + right / 2)
    chart = Chart("MCB and DSC", Axis(f"miscalibration, MCB{unit}", 0, right), y)
    step = float(f"{(y.high - y.low) / 4:.1g}")
    for count in np.arange((total - y.high) // step + 1, (total - y.low + right) // step + 1)[:20]:
        crps = count * step
        start = total - crps
        if crps >= 0:
            chart.add(
                "dashes", [0, right], [start, start + right], "muted", f"equal CRPS{unit}", 0.5
            )
            if y.low < start < y.high - step / 2:
                chart.add(
                    "text", 0, start, "muted", f"CRPS {number(crps)}" if shared else number(crps)
                )
    # Names beside the dots can collide, so they go there only when the colours run out.
    crowded = len(parts) > len(SERIES)
    for index, name in enumerate(parts):
        colour = SERIES[index % len(SERIES)]
        chart.add("dots", mcb[index], dsc[index], colour, "" if crowded else name)
        if crowded:
            chart.add("text", mcb[index], dsc[index], colour, name)
    return chart


def _roc(title: str) -> Chart:
    return _diagonal(title, Axis("false alarm rate", -0.02, 1.02), Axis("hit rate", -0.02, 1.02))


def uroc(curve: RocCurve) -> Chart:
    chart = _roc("UROC curve")
    chart.between(curve.false_alarm_rate, 0, curve.hit_rate, opacity=0.1)
    chart.add("line", curve.false_alarm_rate, curve.hit_rate, label=f"CPA {curve.area:.3f}")
    return chart


def roc_movie(frames: Sequence[RocFrame]) -> Chart:
    chart = _roc("ROC movie")
    chart.frames = [
        Frame(f"outcome ≥ {number(f.threshold)}, area {f.area:.2f}", f.false_alarm_rate, f.hit_rate)
        for f in frames
    ]
    return chart


def history(
    title: str,
    pairs: ArrayLike,
    series: Mapping[str, ArrayLike],
    alerts: Sequence[Mapping[str, Any]],
    unit: str = "",
) -> Chart:
    """`alerts` are one stream's messages. An episode is shaded from its onset to its end."""
    x = spanning("pairs", 0, pairs, pad=0)
    chart = Chart(title, x, spanning(unit, [], *series.values(), pad=0.1), wide=True)
    ends = {a["episode"]: a["pairs"] for a in alerts if a["state"] == "resolved"}
    for alert in alerts:
        if alert["state"] == "firing" and alert["pairs"] is not None:
            onset, end = alert["onset"]["pairs"], ends.get(alert["episode"]) or x.high
            span = np.clip([alert["pairs"] if onset is None else onset, end], x.low, x.high)
            colour = "bad" if alert["kind"] in ("bias", "discrimination") else "warn"
            chart.between(span, -np.inf, np.inf, colour, f"alert: {alert_name(alert)}", 0.15)
    for index, (name, values) in enumerate(series.items()):
        colour = ("accent", "muted", "good", "text")[index % 4]
        chart.add("line" if np.size(pairs) > 1 else "dots", pairs, values, colour, name)
    return chart
