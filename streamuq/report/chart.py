"""A picture as plain data, which both renderers draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats
from streamuq.report.words import number

# Light and dark.
PALETTE = {
    "text": ("#1c2430", "#e6e9ef"),
    "muted": ("#667085", "#98a2b3"),
    "background": ("#f7f8fa", "#0f141b"),
    "card": ("#ffffff", "#171e28"),
    "line": ("#e3e7ee", "#2a3340"),
    "accent": ("#2563eb", "#60a5fa"),
    "good": ("#15803d", "#4ade80"),
    "warn": ("#b45309", "#fbbf24"),
    "bad": ("#dc2626", "#f87171"),
    "pink": ("#db2777", "#f472b6"),
    "violet": ("#7c3aed", "#a78bfa"),
    "orange": ("#ea580c", "#fb923c"),
    "yellow": ("#eab308", "#fde047"),
    "cyan": ("#06b6d4", "#22d3ee"),
    "brown": ("#78350f", "#c8a27a"),
    "lime": ("#84cc16", "#bef264"),
    "navy": ("#1e3a8a", "#c7d2fe"),
}
# In every chart: what streamuq issued, and the forecasts that it was given.
ISSUED, GIVEN = "accent", "orange"
SERIES = ("accent", "orange", "good", "violet", "text", "cyan", "pink", "yellow")
Kind = Literal["line", "dashes", "area", "dots", "text", "tag"]
# A value that is so many times further out than the rest would flatten them.
_FAR = 10


class Mark(NamedTuple):
    """One thing that is drawn. An area is the polygon through its points. NaN breaks a line.

    A text shows its label beside its point, and a tag on it.
    """

    kind: Kind
    x: Floats
    y: Floats
    colour: str
    label: str
    opacity: float


class Axis(NamedTuple):
    """An axis' label and range.

    With `dates`, values are seconds since 1970. With `names`, they are places in that list.
    """

    label: str
    low: float = 0.0
    high: float = 1.0
    dates: bool = False
    names: Sequence[str] = ()


class Frame(NamedTuple):
    """One line of an animation, with its caption."""

    caption: str
    x: Floats
    y: Floats


@dataclass
class Chart:
    """Marks on two axes. `frames` are lines that are shown one after another, over the marks."""

    title: str
    x: Axis
    y: Axis
    marks: list[Mark] = field(default_factory=list)
    frames: Sequence[Frame] = ()
    wide: bool = False
    # Whether a legend inside the axes would pass for data, or hide some.
    legend_outside: bool = False

    def add(
        self,
        kind: Kind,
        x: ArrayLike,
        y: ArrayLike,
        colour: str = "accent",
        label: str = "",
        opacity: float = 1.0,
    ) -> None:
        xs, ys = np.broadcast_arrays(np.array(x, float, ndmin=1), np.array(y, float, ndmin=1))
        if np.isfinite(xs + ys).any():
            self.marks.append(Mark(kind, xs, ys, colour, label, opacity))

    def add_clipped(
        self, kind: Kind, x: ArrayLike, y: ArrayLike, colour: str = "accent", label: str = ""
    ) -> None:
        """Add a mark, and let what is off the chart run along its edge."""
        self.add(kind, x, np.clip(np.array(y, float), self.y.low, self.y.high), colour, label)

    def mark_outliers(
        self, series: Sequence[tuple[ArrayLike, ArrayLike]], floor: float = -np.inf
    ) -> None:
        """Dots at the edge for values that are off the chart. The legend has the largest."""
        x, y = np.hstack([np.zeros((2, 0)), *(np.array(each, float) for each in series)])
        if (off := (y < self.y.low) | (y > self.y.high)).any():
            inset = (self.y.high - self.y.low) / 60
            furthest = number(y[off][abs(y[off] - self.y.low).argmax()])
            label = f"off the chart{':' if off.sum() == 1 else ', as far as'} {furthest}"
            edge = y[off].clip(max(self.y.low, floor) + inset, self.y.high - inset)
            self.add("dots", x[off], edge, "bad", label)

    def between(
        self,
        x: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        colour: str = "accent",
        label: str = "",
        opacity: float = 0.18,
    ) -> None:
        """Shade between two curves. An infinite end runs to the chart's edge."""
        xs, low, high = np.broadcast_arrays(x, lower, upper)
        outline = np.append(low, high[::-1]).clip(self.y.low, self.y.high)
        self.add("area", np.append(xs, xs[::-1]), outline, colour, label, opacity)

    def legend(self) -> list[Mark]:
        """One mark for each label."""
        labelled = (m for m in self.marks if m.label and m.kind not in ("text", "tag"))
        return list({mark.label: mark for mark in labelled}.values())


# With a line on how to read it.
Figure = tuple[Chart, str]


def gap_in(distances: Floats, share: float) -> float:
    """The limit beyond which distances dwarf all smaller ones, of which there must be that `share`.

    >>> gap_in(np.array([1, 2, 3, 4, 900]), 0.8), gap_in(np.array([1, 2, 3, 800, 900]), 0.8)
    (12.0, inf)
    """
    kept = np.sort(distances[np.isfinite(distances)])
    kept = kept[max(int(share * len(kept)), 3) - 1 :]
    before = kept[:-1][(kept[:-1] > 0) & (kept[1:] > _FAR * kept[:-1])]
    return 3 * float(before[0]) if len(before) else np.inf


def usual(*values: ArrayLike, share: float = 0.9) -> Floats:
    """The finite values, without a few that would flatten the rest."""
    every = np.concatenate([np.array(each, float).ravel() for each in values])
    every = every[np.isfinite(every)]
    distances = abs(every - np.median(every)) if len(every) else every
    return np.compress(distances <= gap_in(distances, share), every)


def time_axis(times: ArrayLike, pad: float = 0.0, zoned: bool = True) -> Axis:
    """An axis that holds these times.

    Times that had a zone are shown in UTC, and others as they were written.
    """
    return spanning("time, UTC" if zoned else "time", times, pad=pad, dates=True)


def spanning(label: str, *values: ArrayLike, pad: float = 0.05, dates: bool = False) -> Axis:
    """An axis that holds all the finite values, and has a length even if they are equal."""
    every = np.concatenate([np.array(each, float).ravel() for each in values])
    every = every[np.isfinite(every)]
    low, high = (float(every.min()), float(every.max())) if len(every) else (0.0, 1.0)
    flat = high - low <= max(1e-12 * abs(high), 1e-300)
    margin = (1.0 if dates else abs(high) / 10 or 1.0) if flat else pad * (high - low)
    return Axis(label, low - margin, high + margin, dates)
