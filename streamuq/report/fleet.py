"""Many streams and horizons: which are worst, and the pictures of them all together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from streamuq.batch.alert_text import BAD_DATA
from streamuq.batch.fleet.coverage import UNKNOWN, YES, side_of
from streamuq.engine.events import Message, window_name
from streamuq.report.alerts import faults, still_firing
from streamuq.report.calibration import FEWEST, NO, TONES, UNDECIDED, Judgement
from streamuq.report.chart import Axis, Chart, Figure, spanning, usual

Streams = Mapping[str, Message]
_SUSPECT = 0.05
_FEWEST_STREAMS = 10


def _skill(stats: Message) -> float:
    return np.inf if stats["skill"] is None else float(stats["skill"])


def in_fleet(judgement: Judgement, verdict: Message, own: Message | None) -> Judgement:
    """A stream's judgement, given the fleet's `verdict` and the stream's `own` coverage figures.

    Where the stream alone is too short to tell, the verdict speaks for it.
    """
    if own is None:
        return judgement
    reason = f"{own['coverage']:.1%} of {own['pairs']:,} outcomes were covered"
    if word := own.get("calibrated"):
        return Judgement(word, TONES[word], reason)
    word = verdict["calibrated"]
    if judgement.word == NO or (word == UNKNOWN and verdict["streams"] == 1):
        return judgement
    if verdict["streams"] == 1 and (word != YES or judgement.word == UNDECIDED):
        return Judgement(word, TONES[word], reason)
    if judgement.word != UNDECIDED:
        return judgement
    if word == YES and own["p_value"] < _SUSPECT and side_of(own["coverage"], own["aim"]) != YES:
        return Judgement("in doubt", "warn", f"{reason}, which may be chance among so many")
    return Judgement("as the rest", "muted", reason)


def worst_first(
    whole: Streams, judged: Mapping[str, Judgement], summary: Message, alerts: list[Message]
) -> list[str]:
    """The streams' names, worst first.

    The order is bad data, failing coverage, a firing alert, miscalibration, a loss, an earlier
    alert. The least covered come first among equals.
    """
    fired, firing = faults(alerts), set(still_firing(alerts))
    alerted = {alert["stream"] for alert in fired}
    spoiled = {alert["stream"] for alert in fired if alert["kind"] == BAD_DATA}
    places = {own["stream"]: place for place, own in enumerate(summary["verdict"]["failing"])}

    def rank(name: str) -> tuple[float, ...]:
        skill, own = _skill(whole[name]), summary["coverage_by_stream"].get(name)
        gap = judged[name].gap if judged[name].word == NO else 0.0
        # A short stream loses by chance.
        has_lost = skill < 0 and whole[name]["scored"] >= FEWEST * len(whole[name]["horizons"])
        excess = own["coverage"] - own["aim"] if own else np.inf
        first = name not in spoiled, places.get(name, np.inf), name not in firing, -gap
        return *first, not has_lost, name not in alerted, excess, skill

    return sorted(whole, key=rank)


def windows_of(streams: Streams) -> dict[str, Message]:
    """The windows' statistics, without the rows that only sum up a stream's horizons."""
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


def figures(
    whole: Streams, horizons: Mapping[str, Mapping[str, Any]], summary: Message
) -> Iterator[Figure]:
    """The charts over all streams, each with its caption.

    Coverage is drawn as the verdict counts it: fair to ties, and without what knew nothing.
    """
    aims = sorted({100 * stats["coverage_level"] for stats in whole.values()})
    if len(horizons) > 1:
        skills = _percents(horizons.values(), "skill")
        chart = _by_horizon("Gain by horizon", list(horizons), skills, "gain, %", [0])
        yield chart, "How far the CRPS is below the point forecasts' MAE. Higher is better."
        chart = _coverage_by_horizon(summary["verdict"]["horizons"], aims)
        doubt = "The bars hold it with 95% confidence, and the aim is dashed."
        yield chart, f"The share of outcomes inside the intervals. {doubt}"
    if len(whole) >= _FEWEST_STREAMS:
        skills = _percents(whole.values(), "skill")
        chart = _histogram("Streams by gain", skills, "gain, %", [0])
        yield chart, "Left of the dashed line, the point forecasts scored better."
        covered = _percents(summary["coverage_by_stream"].values(), "coverage")
        chart = _histogram("Streams by coverage", covered, "covered, %", aims)
        yield chart, "The dashed line is the aim. Short streams scatter around it by chance."


def _percents(rows: Iterable[Mapping[str, Any]], key: str) -> Any:
    return 100 * np.array([row[key] for row in rows], float)


def _coverage_by_horizon(groups: Sequence[Message], aims: Sequence[float]) -> Chart:
    ends = 100 * np.array([own["interval"] or [np.nan] * 2 for own in groups], float)
    names, values = [str(own["horizon"]) for own in groups], _percents(groups, "coverage")
    return _by_horizon("Coverage by horizon", names, values, "covered, %", aims, ends)


def _by_horizon(
    title: str,
    names: Sequence[str],
    values: Any,
    unit: str,
    marked: Sequence[float],
    ends: Any = (),
) -> Chart:
    """A chart of one value for each horizon.

    `ends` are those of each value's confidence interval.
    """
    x = Axis("horizon", -0.5, len(names) - 0.5, names=names)
    # Room around the dashed line, so that a gap of a point or two does not fill the picture.
    y = spanning(unit, usual(values, share=0.7), ends, np.add.outer(marked, [-5, 5]), pad=0.08)
    chart = Chart(title, x, y)
    for place, (low, high) in enumerate(ends):
        chart.between([place - 0.08, place + 0.08], low, high, opacity=0.25)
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
    x = x._replace(high=min(x.high, 100.0))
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
