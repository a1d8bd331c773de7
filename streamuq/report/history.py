"""Figures over time, with a stream's alerts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from streamuq.batch.alert_text import BAD_DATA, POOL, Alert, episode_of, is_momentary
from streamuq.report.chart import GIVEN, ISSUED, Axis, Chart, gap_in, spanning

_COLOURS = {
    BAD_DATA: "pink",
    "discrimination": "violet",
    "bias": "bad",
    "spread": "yellow",
    "extrapolation": "cyan",
    "calibration": "good",
    "silence": "muted",
    "rule": "text",
    "segment": "brown",
    POOL: "navy",
    "challenger": "lime",
}
_LINES = ISSUED, GIVEN, "good", "text"
_OWN_COLOURS = {"crps": ISSUED, "mae": GIVEN}


def history(
    title: str,
    x: Axis,
    places: ArrayLike,
    series: Mapping[str, ArrayLike],
    alerts: Sequence[Alert],
    unit: str = "",
) -> Chart:
    """A chart of figures over time, with the alerts' episodes.

    `places` are times or counts of pairs, as `x` says. `alerts` are one stream's messages.
    """
    episodes = list(_episodes(alerts, x))
    kinds = [kind for kind in _COLOURS if any(kind == episode[0] for episode in episodes)]
    columns = [np.array(values, float) for values in series.values()]
    # Bad data spoils every running figure while it is in the window, and that can be most of them.
    share = 0.05 if any(alert["kind"] == BAD_DATA for alert in alerts) else 0.9
    limit = min((gap_in(abs(column), share) for column in columns), default=np.inf)
    y = spanning(unit, [], *(column[abs(column) <= limit] for column in columns), pad=0.1)
    # The gap between two lines is read against their height, so that must be whole.
    if len(columns) > 1 and not any((column < 0).any() for column in columns):
        y = y._replace(low=0.0)
    chart = Chart(title, x, y, wide=True)
    for name, column, colour in zip(series, columns, _line_colours(series), strict=True):
        chart.add_clipped("line" if np.size(places) > 1 else "dots", places, column, colour, name)
    chart.mark_outliers([(places, column) for column in columns])
    # Shades mix where episodes overlap, so each kind also has a solid strip above the lines.
    lane, lines = (y.high - y.low) / 30, chart.marks
    chart.y, chart.marks = y._replace(high=y.high + lane * len(kinds)), []
    for kind, start, end in episodes:
        colour, bottom = _COLOURS[kind], y.high + lane * kinds.index(kind)
        label = f"alert: {kind.replace('_', ' ')}"
        chart.between([start, end], -np.inf, np.inf, colour, opacity=0.13)
        chart.between([start, end], bottom, bottom + lane, colour, label, 1)
    chart.marks += lines
    return chart


def _line_colours(names: Iterable[str]) -> list[str]:
    """A colour for each line. A CRPS and an MAE have their colours of all charts.

    >>> _line_colours(["recent.mae", "width", "recent.crps"])
    ['orange', 'good', 'accent']
    """
    colours: list[str | None] = []
    for name in names:
        own = _OWN_COLOURS.get(name.rpartition(".")[2])
        colours.append(None if own in colours else own)
    spare = cycle([colour for colour in _LINES if colour not in colours])
    return [colour or next(spare) for colour in colours]


def _episodes(alerts: Sequence[Alert], x: Axis) -> Iterator[tuple[str, float, float]]:
    """The kind, the start and the end of each that can be placed on the axis."""
    key, least = "time" if x.dates else "pairs", (x.high - x.low) / 300
    ends = {episode_of(a): a.get(key) for a in alerts if a["state"] == "resolved"}
    for alert in alerts:
        if alert["state"] != "firing" or (fired := alert.get(key)) is None:
            continue
        # A pool counts periods, which have no place among one window's pairs.
        if alert["kind"] == POOL and not x.dates:
            continue
        # The onset of a silence is an arrival, which is not on the stream's own clock.
        start = None if alert["kind"] == "silence" else alert["onset"].get(key)
        if start is None:
            named = alert.get("evidence", {}).get("ids", ())
            start = fired if x.dates else fired - len(named)
        end = fired if is_momentary(alert) else ends.get(episode_of(alert)) or x.high
        if end >= x.low:
            start = min(max(start, x.low), x.high - 2 * least)
            yield alert["kind"], start, min(max(end, start + 2 * least), x.high)
