"""A picture as plain data, which both renderers draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats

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
}
SERIES = ("accent", "warn", "good", "bad", "text", "muted")
Kind = Literal["line", "dashes", "area", "dots", "text"]


class Mark(NamedTuple):
    """An area is the polygon through its points. NaN breaks a line. A text shows its label."""

    kind: Kind
    x: Floats
    y: Floats
    colour: str
    label: str
    opacity: float


class Axis(NamedTuple):
    """With `dates`, values are seconds since 1970."""

    label: str
    low: float = 0.0
    high: float = 1.0
    dates: bool = False


class Frame(NamedTuple):
    caption: str
    x: Floats
    y: Floats


@dataclass
class Chart:
    """`frames` are lines that are shown one after another, over the marks."""

    title: str
    x: Axis
    y: Axis
    marks: list[Mark] = field(default_factory=list)
    frames: Sequence[Frame] = ()
    wide: bool = False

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
        return list({m.label: m for m in self.marks if m.label and m.kind != "text"}.values())


def spanning(label: str, *values: ArrayLike, pad: float = 0.05, dates: bool = False) -> Axis:
    """An axis that holds all the finite values, and has a length even if they are equal."""
    every = np.concatenate([np.array(each, float).ravel() for each in values])
    every = every[np.isfinite(every)]
    low, high = (float(every.min()), float(every.max())) if len(every) else (0.0, 1.0)
    flat = high - low <= max(1e-12 * abs(high), 1e-300)
    margin = (1.0 if dates else abs(high) / 10 or 1.0) if flat else pad * (high - low)
    return Axis(label, low - margin, high + margin, dates)
