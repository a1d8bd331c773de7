"""Round places on an axis, and their labels."""

import math
from datetime import datetime, timedelta

from streamuq.report.chart import Axis

Ticks = list[tuple[float, str]]
_EPOCH, _DAY = datetime(1970, 1, 1), 86_400
_MONTH = 30.44 * _DAY
_CLOCK_STEPS = 1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600
_DAY_STEPS = _DAY, 2 * _DAY, 7 * _DAY, 14 * _DAY
_MONTH_STEPS = 1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 12_000, 120_000


def ticks(axis: Axis, most: int) -> Ticks:
    if axis.names:
        return list(enumerate(axis.names))
    if axis.dates:
        try:
            return _dates(axis, most)
        except (OverflowError, ValueError):
            pass
    least = (axis.high - axis.low) / most
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * k for k in (1, 2, 5, 10, 20) if power * k >= least)
    return [(value, _number(axis, value, step)) for value in _multiples(axis, step)]


def _multiples(axis: Axis, step: float) -> list[float]:
    counts = range(math.ceil(axis.low / step), math.floor(axis.high / step + 1e-9) + 1)
    return [count * step for count in counts]


def _number(axis: Axis, value: float, step: float) -> str:
    largest = max(abs(axis.low), abs(axis.high))
    if step >= 1 and largest < 1e6:
        return f"{value:,.0f}"
    for size, suffix in ((1e9, "G"), (1e6, "M")):
        if value and size <= largest < 1000 * size:
            return f"{value / size:.12g}{suffix}"
    return f"{value:.12g}"


def _moment(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def _dates(axis: Axis, most: int) -> Ticks:
    least = (axis.high - axis.low) / most
    if step := next((step for step in (*_CLOCK_STEPS, *_DAY_STEPS) if step >= least), None):
        form = "%Y-%m-%d" if step >= _DAY else "%d %b %H:%M" if step >= 60 else "%H:%M:%S"
        return [(value, _moment(value).strftime(form)) for value in _multiples(axis, step)]
    first, last = _moment(axis.low), _moment(axis.high)
    months = next(months for months in _MONTH_STEPS if months * _MONTH >= least)
    counts = range(12 * first.year, 12 * last.year + last.month)
    starts = (datetime(count // 12, count % 12 + 1, 1) for count in counts if count % months == 0)
    form = "%Y" if months >= 12 else "%b %Y"
    return [((s - _EPOCH).total_seconds(), s.strftime(form)) for s in starts if s >= first]
