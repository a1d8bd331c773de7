"""The chart of miscalibration against discrimination, with labels that keep clear of each other."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.report.chart import SERIES, Axis, Chart, spanning
from streamuq.report.words import number
from streamuq.verify import Decomposition

# As shares of the smallest plot, which is a phone's: a letter's width and a line's height.
_LETTER, _LINE = 0.037, 0.07


class _Box(NamedTuple):
    """The room that something takes, in shares of the plot."""

    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def around(cls, x: float, y: float, letters: int) -> "_Box":
        half = (letters + 0.5) * _LETTER / 2
        return cls(x - half, y - _LINE / 2, x + half, y + _LINE / 2)

    def meets(self, other: "_Box") -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.bottom < other.top and other.bottom < self.top


def mcb_dsc(
    parts: Mapping[str, Decomposition], colours: Sequence[str] = SERIES, score: str = "CRPS"
) -> Chart:
    """Draw the parts of a `score`, in these `colours`.

    Isolines need one UNC, so parts from different outcomes are drawn as shares of their own.
    """
    mcb, dsc, unc = np.array([(p.mcb, p.dsc, p.unc) for p in parts.values()]).T
    shared = np.allclose(unc, unc[0], rtol=1e-6, atol=0)
    scale, unit, total = (1.0, "", unc[0]) if shared else (np.where(unc, unc, 1), " / UNC", 1.0)
    mcb, dsc = mcb / scale, dsc / scale
    right = 1.5 * mcb.max() or total or 1.0
    reach = np.maximum(dsc - right / 2, 0), dsc + max(right / 2, np.ptp(dsc) / 8)
    y = spanning(f"discrimination, DSC{unit}", *reach)
    x = Axis(f"miscalibration, MCB{unit}", -right / 40, right)
    chart = Chart("MCB and DSC", x, y, legend_outside=True)
    scores, names = total + mcb - dsc, list(parts)
    order = scores.argsort(kind="stable")
    places = _shares(chart, mcb[order], dsc[order])
    labels = _dot_labels(places)
    taken = [_Box.around(across, up, 1) for across, up in places] + [*labels.values()]
    _add_isolines(chart, total, f"equal {score}{unit}, as labelled", taken)
    for rank, at in enumerate(order):
        label = f"{_letter(rank)}. {names[at]}: {score}{unit} {number(scores[at])}"
        chart.add("dots", mcb[at], dsc[at], colours[at % len(colours)], label)
    for group in labels:
        members = order[list(group)]
        chart.add("text", mcb[members].mean(), dsc[members].max(), "text", _group_label(group))
    return chart


def _shares(chart: Chart, x: Floats, y: Floats) -> Floats:
    across, up = (x - chart.x.low) / (chart.x.high - chart.x.low), y - chart.y.low
    return np.column_stack((across, up / (chart.y.high - chart.y.low)))


def _letter(rank: int) -> str:
    """A dot's name, which cannot pass for an isoline's value.

    >>> _letter(0), _letter(25), _letter(26)
    ('A', 'Z', 'AA')
    """
    rounds, place = divmod(rank, len(ascii_uppercase))
    return (_letter(rounds - 1) if rounds else "") + ascii_uppercase[place]


def _group_label(ranks: Sequence[int]) -> str:
    if len(ranks) > 2 and ranks[-1] - ranks[0] == len(ranks) - 1:
        return f"{_letter(ranks[0])}-{_letter(ranks[-1])}"
    return ",".join(map(_letter, ranks))


def _dot_labels(places: Floats) -> dict[tuple[int, ...], _Box]:
    """The dots' ranks, grouped until no two groups' labels meet, with the room for each label."""

    def room(ranks: tuple[int, ...]) -> _Box:
        own, letters = places[list(ranks)], len(_group_label(ranks))
        middle = own[:, 0].mean() + (letters / 2 + 1) * _LETTER
        return _Box.around(middle, own[:, 1].max() + 0.7 * _LINE, letters)

    rooms: dict[tuple[int, ...], _Box] = {(rank,): room((rank,)) for rank in range(len(places))}
    while met := next(((a, b) for a, b in combinations(rooms, 2) if rooms[a].meets(rooms[b])), ()):
        del rooms[met[0]], rooms[met[1]]
        both = tuple(sorted(met[0] + met[1]))
        rooms[both] = room(both)
    return rooms


def _add_isolines(chart: Chart, total: float, label: str, taken: list[_Box]) -> None:
    """Add the lines of equal score.

    Each has its value as near its upper end as there is room. One with no room is left out.
    """
    y, right = chart.y, chart.x.high
    step = float(f"{(y.high - y.low) / 4:.1g}")
    # Beside an axis, a value would read as a tick.
    across = np.linspace(right, right / 10, 200)
    for count in np.arange((total - y.high) // step + 1, (total - y.low + right) // step + 1)[:20]:
        start, value = total - count * step, number(count * step)
        places = _shares(chart, across, start + across).tolist() if count >= 0 else []
        for at, place in zip(across, places, strict=False):
            box = _Box.around(place[0], place[1], len(value))
            is_inside = min(box.left, box.bottom) > 0.02 and max(box.right, box.top) < 1
            if is_inside and not any(map(box.meets, taken)):
                chart.add("dashes", [0, right], [start, start + right], "muted", label, 0.5)
                chart.add("tag", at, start + at, "muted", value)
                taken.append(box)
                break
