"""A prediction as a small picture, for notebooks."""

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions.step import step_values

_WIDTH, _HEIGHT = 420, 120


def drawn(
    points: Floats,
    lower: Floats | None,
    upper: Floats | None,
    cdf: Floats,
    upper_below: float | None,
    caption: str,
) -> str:
    """The crisp CDF inside its band, if it has one, over the central 99%."""
    low, high = points[cdf.searchsorted([0.005, 0.995]).clip(0, len(points) - 1)].tolist()
    margin = (high - low) / 10 or abs(low) / 10 or 1.0
    z = np.linspace(low - margin, high + margin, _WIDTH + 1)

    def line(values: Floats, before: float) -> list[str]:
        heights = (1 - step_values(points, values, before, z)) * _HEIGHT + 1
        return [f"{x},{y:.1f}" for x, y in enumerate(heights.tolist())]

    band = ""
    if lower is not None and upper is not None and upper_below is not None:
        outline = " ".join(line(upper, upper_below) + line(lower, 0.0)[::-1])
        band = f'<polygon points="{outline}" fill="#3b82f6" opacity="0.25"/>'
    label = f'y="{_HEIGHT + 16}" font-size="11" fill="currentColor"'
    return (
        f'<figure style="margin: 0"><svg role="img" width="{_WIDTH}" height="{_HEIGHT + 20}">'
        f'{band}<polyline points="{" ".join(line(cdf, 0.0))}" fill="none" stroke="#2563eb"/>'
        f'<text x="0" {label}>{z[0]:.4g}</text>'
        f'<text x="{_WIDTH}" text-anchor="end" {label}>{z[-1]:.4g}</text>'
        f"</svg><figcaption>{caption}</figcaption></figure>"
    )
