"""Many streams and horizons: which are worst, and the pictures of them all together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from streamuq.batch.alert_text import BAD_DATA
from streamuq.engine.events import Message, window_name
from streamuq.report.calibration import Judgement
from streamuq.report.chart import Axis, Chart, Figure, spanning, usual

Streams = Mapping[str, Message]
_FEWEST_STREAMS = 10


def _skill(stats: Message) -> float:
    return np.inf if stats["skill"] is None else float(stats["skill"])


def worst_first(whole: Streams, judged: Mapping[str, Judgement], fired: list[Message]) -> list[str]:
    """Bad data, a firing alert, a loss, miscalibration, an earlier alert; then the least gain."""
    alerted = {alert["stream"] for alert in fired}
    spoiled = {alert["stream"] for alert in fired if alert["kind"] == BAD_DATA}

    def rank(name: str) -> tuple[float, ...]:
        skill, judgement = _skill(whole[name]), judged[name]
        gap = judgement.gap if judgement.word == "no" else 0.0
        is_quiet = not whole[name]["alerts"]
        return name not in spoiled, is_quiet, skill >= 0, -gap, name not in alerted, skill

    return sorted(whole, key=rank)


def windows_of(streams: Streams) -> dict[str, Message]:
    """Without the rows that only sum up a stream's horizons."""
    return {n: s for n, s in streams.items() if s["horizon"] is not None or None in s["horizons"]}


def worst_windows(streams: Streams, order: list[str], fired: list[Message], most: int) -> list[str]:
    """The worst of each stream in `order`, then their second worst, and so on."""
    alerted = {window_name(alert["stream"], alert["horizon"]) for alert in fired}
    windows, own = windows_of(streams), defaultdict(list)
    for name in sorted(windows, key=lambda name: (name not in alerted, _skill(windows[name]))):
        own[windows[name]["stream"]].append(name)
    rounds = chain.from_iterable(zip_longest(*(own[stream] for stream in order[:most])))
    chosen = set(islice((name for name in rounds if name is not None), most))
    return [name for stream in order[:most] for name in own[stream] if name in chosen]


def figures(whole: Streams, horizons: Mapping[str, Mapping[str, Any]]) -> Iterator[Figure]:
    aims = sorted({100 * stats["coverage_level"] for stats in whole.values()})
    if len(horizons) > 1:
        skills, covered = (_percents(horizons, key) for key in ("skill", "coverage"))
        chart = _by_horizon("Gain by horizon", list(horizons), skills, "gain, %", [0])
        yield chart, "How far the CRPS is below the point forecasts' MAE. Higher is better."
        chart = _by_horizon("Coverage by horizon", list(horizons), covered, "covered, %", aims)
        yield chart, "The share of outcomes inside the intervals. The dashed line is their aim."
    if len(whole) >= _FEWEST_STREAMS:
        chart = _histogram("Streams by gain", _percents(whole, "skill"), "gain, %", [0])
        yield chart, "Left of the dashed line, the point forecasts scored better."
        chart = _histogram("Streams by coverage", _percents(whole, "coverage"), "covered, %", aims)
        yield chart, "Left of the dashed line, the intervals missed too often."


def _percents(rows: Mapping[str, Mapping[str, Any]], key: str) -> Any:
    return 100 * np.array([row[key] for row in rows.values()], float)


def _by_horizon(
    title: str, names: Sequence[str], values: Any, unit: str, marked: Sequence[float]
) -> Chart:
    x = Axis("horizon", -0.5, len(names) - 0.5, names=names)
    # Room around the dashed line, so that a gap of a point or two does not fill the picture.
    y = spanning(unit, usual(values, share=0.7), np.add.outer(marked, [-5, 5]), pad=0.08)
    chart = Chart(title, x, y)
    for value in marked:
        chart.add("dashes", [x.low, x.high], value, "text")
    chart.add_clipped("line", np.arange(len(names)), values)
    chart.add("dots", np.arange(len(names)), np.where(values < y.low, np.nan, values))
    chart.mark_outliers([(np.arange(len(names)), values)])
    return chart


def _histogram(title: str, values: Any, unit: str, marked: Sequence[float]) -> Chart:
    values = values[np.isfinite(values)]
    # A loss has no limit, so a few could squeeze the rest.
    least = min(-100, np.quantile(values, 0.1)) if len(values) else 0
    x = spanning(unit, values.clip(least), marked)
    counts, edges = np.histogram(values.clip(x.low, x.high), 20, (x.low, x.high))
    chart = Chart(title, x, Axis("streams", 0, max(1.1 * counts.max(), 6)))
    gap = (edges[1] - edges[0]) / 15
    for left, right, count in zip(edges, edges[1:], counts, strict=False):
        if count:
            chart.between([left + gap, right - gap], 0, count, opacity=0.6)
    if beyond := int((values < x.low).sum()):
        label = f"{beyond:,} further left"
        chart.between([edges[0] + gap, edges[1] - gap], 0, beyond, "bad", label, 1)
    for value in marked:
        chart.add("dashes", value, [0, chart.y.high], "text")
    return chart
