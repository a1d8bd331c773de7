"""Charts on matplotlib axes. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._text import escape_controls
from streamuq.report.chart import PALETTE, Chart, Mark

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def _new_axes(chart: Chart) -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib: pip install 'streamuq[plot]'") from None
    size = (9, 4) if chart.wide else (7.5 if chart.legend_outside else 5, 4.6)
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _across(chart: Chart, x: ArrayLike) -> Any:
    return (np.asarray(x) * 1e3).astype("datetime64[ms]") if chart.x.dates else x


def _colour(ax: "Axes", name: str) -> str:
    from matplotlib.colors import to_rgb

    return PALETTE[name][sum(to_rgb(ax.get_facecolor())) < 1.5]


def _mark(ax: "Axes", chart: Chart, mark: Mark) -> "Artist":
    x, y = _across(chart, mark.x), mark.y
    look: dict[str, Any] = {"color": _colour(ax, mark.colour), "alpha": mark.opacity}
    if mark.kind in ("text", "tag"):
        look |= {"textcoords": "offset points", "size": "small", "parse_math": False}
        if mark.kind == "tag":
            behind = {"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 1}
            look |= {"ha": "center", "va": "center", "bbox": behind}
        offset = (0, 0) if mark.kind == "tag" else (5, 5)
        return ax.annotate(escape_controls(mark.label), (x[0], y[0]), offset, usetex=False, **look)
    look["label"] = escape_controls(mark.label)
    if mark.kind == "area":
        return ax.fill(x, y, linewidth=0, **look)[0]
    if mark.kind == "dots":
        return ax.plot(x, y, "o", markersize=7 if len(y) == 1 else 2.5, **look)[0]
    dashed = mark.kind == "dashes"
    return ax.plot(x, y, "--" if dashed else "-", linewidth=1 if dashed else 1.5, **look)[0]


def draw(chart: Chart, ax: "Axes | None") -> "Axes":
    """Draw a chart with matplotlib, on these axes or on new ones."""
    ax = _new_axes(chart) if ax is None else ax
    drawn = {id(mark): _mark(ax, chart, mark) for mark in chart.marks}
    ax.set_xlim(*_across(chart, [chart.x.low, chart.x.high]))
    ax.set_ylim(chart.y.low, chart.y.high)
    if chart.x.dates:
        from matplotlib import dates

        concise: Any = dates.ConciseDateFormatter
        ax.xaxis.set_major_formatter(concise(ax.xaxis.get_major_locator()))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=_colour(ax, "line"))
    ax.set_axisbelow(True)
    texts = [ax.set_title(chart.title), ax.set_xlabel(chart.x.label), ax.set_ylabel(chart.y.label)]
    if marks := chart.legend():
        beside: dict[str, Any] = (
            {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            if chart.wide or chart.legend_outside
            else {}
        )
        handles = [drawn[id(mark)] for mark in marks]
        # Labels are set afterwards, since matplotlib drops those that start with an underscore.
        legend = ax.legend(handles, ["-"] * len(marks), frameon=False, fontsize="small", **beside)
        for text, mark in zip(legend.get_texts(), marks, strict=True):
            text.set_text(mark.label)
            texts.append(text)
    for text in texts:
        text.set(text=escape_controls(text.get_text()), parse_math=False, usetex=False)
    return ax


def animate(chart: Chart, ax: "Axes | None") -> "FuncAnimation":
    ax = draw(chart, ax)
    from matplotlib.animation import FuncAnimation

    (line,) = ax.plot([], [], color=_colour(ax, "accent"))
    caption = ax.text(0.97, 0.04, "", ha="right", transform=ax.transAxes)

    def show(index: int) -> "list[Artist]":
        frame = chart.frames[index]
        line.set_data(frame.x, frame.y)
        caption.set_text(frame.caption)
        return [line, caption]

    show(0)
    figure: Any = ax.figure.figure
    return FuncAnimation(figure, show, len(chart.frames), interval=200)
