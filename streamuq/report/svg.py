"""Charts as inline SVG.

Shapes stretch with the page, while text is placed in percentages and so keeps its size on a phone.
"""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
from markupsafe import Markup, escape

from streamuq._checks import Floats
from streamuq._text import escape_controls
from streamuq.report.chart import Axis, Chart, Mark

_SIDE = 1000
_FRAME_SECONDS = 0.35
_DAY = 86_400
_CLOCK_STEPS = (1, 10, 60, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, _DAY)


def as_markup(value: object) -> Markup:
    """Markup as it is, and anything else as text that shows its control characters."""
    return value if isinstance(value, Markup) else escape(escape_controls(str(value)))


def _tick_label(axis: Axis, value: float, step: float) -> str:
    if axis.dates:
        form = "%Y-%m-%d" if step >= _DAY else "%d %b %H:%M" if step >= 60 else "%H:%M:%S"
        try:
            return (datetime(1970, 1, 1) + timedelta(seconds=value)).strftime(form)
        except OverflowError:
            pass
    largest = max(abs(axis.low), abs(axis.high))
    if step >= 1 and largest < 1e6:
        return f"{value:,.0f}"
    for size, suffix in ((1e9, "G"), (1e6, "M")):
        if size <= largest < 1000 * size:
            return f"{value / size:.12g}{suffix}"
    return f"{value:.12g}"


def _ticks(axis: Axis, most: int) -> Iterator[tuple[float, str]]:
    """Round values, as a percentage of the axis and a label."""
    length, unit = axis.high - axis.low, _DAY if axis.dates else 1
    least = length / most
    power = unit * 10.0 ** math.floor(math.log10(least / unit))
    steps = [*(_CLOCK_STEPS if axis.dates else ()), *(power * k for k in (1, 2, 5, 10))]
    step = next(step for step in steps if step >= least)
    for count in range(math.ceil(axis.low / step), math.floor(axis.high / step + 1e-9) + 1):
        yield 100 * (count * step - axis.low) / length, _tick_label(axis, count * step, step)


def _placed(chart: Chart, x: Floats, y: Floats) -> Floats:
    across = (x - chart.x.low) / (chart.x.high - chart.x.low)
    down = (chart.y.high - y) / (chart.y.high - chart.y.low)
    return (_SIDE * np.column_stack((across, down))).round()


def _path(points: Floats, dots: bool = False) -> str:
    # Points inside a level or upright run add bytes and nothing else.
    if not dots and len(points) > 2:
        straight = ((points[:-2] == points[1:-1]) & (points[1:-1] == points[2:])).any(axis=1)
        repeated = (points[1:-1] == points[:-2]).all(axis=1)
        onward = ((points[1:-1] - points[:-2]) * (points[2:] - points[1:-1])).sum(axis=1) > 0
        points = points[np.r_[True, ~(straight & onward | repeated), True]]
    parts, drawing = [], False
    for x, y in points.tolist():
        if shown := math.isfinite(x + y):
            parts.append(f"{'L' if drawing else 'M'}{x:.0f} {y:.0f}{'h.01' if dots else ''}")
        drawing = shown and not dots
    return "".join(parts)


def _mark(chart: Chart, mark: Mark) -> str:
    points = _placed(chart, mark.x, mark.y)
    if mark.kind == "text":
        x, y = points[0] * 100 / _SIDE
        side = 'dx="-7" text-anchor="end"' if x > 55 else 'dx="7"'
        place = f'x="{x}%" y="{y}%" dy="-7" {side}'
        return f'<text class="note {mark.colour}" {place}>{as_markup(mark.label)}</text>'
    look = f"{mark.kind} {mark.colour}{' lone' if len(points) == 1 else ''}"
    path = _path(points, mark.kind == "dots")
    return f'<path class="{look}" opacity="{mark.opacity}" d="{path}"/>'


def _stretched(shapes: str) -> str:
    return f'<svg viewBox="0 0 {_SIDE} {_SIDE}" preserveAspectRatio="none">{shapes}</svg>'


def _frames(chart: Chart) -> Iterator[str]:
    count = len(chart.frames)
    for index, frame in enumerate(chart.frames):
        turns = ";".join("visible" if turn == index else "hidden" for turn in range(count))
        line = f'<path class="line accent" d="{_path(_placed(chart, frame.x, frame.y))}"/>'
        yield (
            f'<g class="frame{" still" if index == count // 2 else ""}">'
            f'<animate attributeName="visibility" values="{turns}" calcMode="discrete" '
            f'dur="{count * _FRAME_SECONDS:.2f}s" repeatCount="indefinite"/>{_stretched(line)}'
            f'<text class="note text" x="97%" y="94%" text-anchor="end">{as_markup(frame.caption)}'
            "</text></g>"
        )


def draw(chart: Chart) -> Markup:
    parts = []
    for at, label in _ticks(chart.y, 6):
        y = f"{100 - at:.1f}%"
        parts.append(f'<line x2="100%" y1="{y}" y2="{y}"/>')
        parts.append(f'<text x="-7" y="{y}" dy="4" text-anchor="end">{label}</text>')
    for at, label in _ticks(chart.x, 4 if chart.x.dates else 6):
        parts.append(f'<text x="{at:.1f}%" y="100%" dy="17" text-anchor="middle">{label}</text>')
    parts.append(_stretched("".join(_mark(chart, m) for m in chart.marks if m.kind != "text")))
    parts += [_mark(chart, mark) for mark in chart.marks if mark.kind == "text"]
    parts += _frames(chart)
    x_label, y_label = as_markup(chart.x.label), as_markup(chart.y.label)
    parts.append(f'<text x="50%" y="100%" dy="35" text-anchor="middle">{x_label}</text>')
    parts.append(f'<text x="-44" y="-12">{y_label}</text>')
    title = as_markup(chart.title)
    return Markup(f'<svg role="img" aria-label="{title}">{"".join(parts)}</svg>')
