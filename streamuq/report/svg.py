"""Charts as inline SVG.

Shapes stretch with the page, while text is placed in percentages and so keeps its size on a phone.
"""

import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup, escape

from streamuq._checks import Floats
from streamuq._text import escape_controls
from streamuq.report.chart import Axis, Chart, Mark
from streamuq.report.ticks import ticks

_SIDE = 1000
_FRAME_SECONDS = 0.35
# In pixels: a digit's width, the room that page.css leaves right of a plot, and a plot on a phone.
_DIGIT, _RIGHT, _NARROWEST = 7, 14, 230


def as_markup(value: object) -> Markup:
    """Markup as it is, and anything else as text that shows its control characters."""
    return value if isinstance(value, Markup) else escape(escape_controls(str(value)))


def _ticks(axis: Axis, most: int) -> list[tuple[float, str]]:
    """An axis' ticks, each as a percentage of its length and a label."""
    return [
        (100 * (at - axis.low) / (axis.high - axis.low), text) for at, text in ticks(axis, most)
    ]


def _labels_below(chart: Chart, left: int) -> Iterator[str]:
    """The markup of the x axis' labels.

    Those that would collide or stick out on a phone are left out.
    """
    placed = _ticks(chart.x, 8 if chart.wide else 6)
    pixel, width = _NARROWEST / 100, _DIGIT * max((len(text) for _, text in placed), default=0)
    spacing = (placed[1][0] - placed[0][0]) * pixel if len(placed) > 1 else math.inf
    stride = max(math.ceil((width + _DIGIT) / spacing), 1)
    for index, (at, text) in enumerate(placed):
        room = min(at * pixel + left, (100 - at) * pixel + _RIGHT)
        fits = index % stride == 0 and _DIGIT * len(text) / 2 <= room
        if fits or (chart.wide and _DIGIT * len(text) / 2 <= 2 * (100 - at) * pixel + _RIGHT):
            look = "tick" if fits else "tick roomy"
            place = f'x="{at:.1f}%" y="100%" dy="17" text-anchor="middle"'
            yield f'<text class="{look}" {place}>{as_markup(text)}</text>'
            if chart.wide:
                yield f'<line class="{look}" x1="{at:.1f}%" x2="{at:.1f}%" y2="100%"/>'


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
    if mark.kind in ("text", "tag"):
        x, y = points[0] * 100 / _SIDE
        side = 'dy="4" text-anchor="middle"' if mark.kind == "tag" else 'dx="7" dy="-7"'
        place = f'x="{x}%" y="{y}%" {side}'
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
    parts, beside = [], _ticks(chart.y, 6)
    left = max([44, *(_DIGIT * (len(label) + 1) for _, label in beside)])
    for at, label in beside:
        y = f"{100 - at:.1f}%"
        parts.append(f'<line x2="100%" y1="{y}" y2="{y}"/>')
        parts.append(f'<text x="-7" y="{y}" dy="4" text-anchor="end">{label}</text>')
    parts += _labels_below(chart, left)
    texts = [mark for mark in chart.marks if mark.kind in ("text", "tag")]
    shapes = (mark for mark in chart.marks if mark.kind not in ("text", "tag"))
    parts.append(_stretched("".join(_mark(chart, mark) for mark in shapes)))
    parts += [_mark(chart, mark) for mark in texts]
    parts += _frames(chart)
    x_label, y_label = as_markup(chart.x.label), as_markup(chart.y.label)
    parts.append(f'<text x="50%" y="100%" dy="35" text-anchor="middle">{x_label}</text>')
    parts.append(f'<text x="-{left}" y="-12">{y_label}</text>')
    title = as_markup(chart.title)
    svg = f'<svg role="img" aria-label="{title}">{"".join(parts)}</svg>'
    return Markup(f'<div class="plot" style="padding-left: {left}px">{svg}</div>')
