"""Outcomes that recur along with some column, which is then the time that they are really for."""

from collections.abc import Iterator

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._durations import span, unit_in
from streamuq.columns.grouping import Key, first_alike, in_order, starts
from streamuq.files.evidence.derived import is_made_from_outcomes
from streamuq.files.evidence.doubt import Doubt, Flags
from streamuq.files.evidence.sample import Sample, are_whole, commonest, usual_gap
from streamuq.files.records import HORIZON

_LEAK = "so rows would learn their own outcome"
_NAME_THEM = (
    "Name the time that the forecasts are for with --time, and their issue time with --issued."
)
_MOST_LEADS = 200


def doubts(sample: Sample) -> Iterator[Doubt]:
    """At most one doubt: that rows of different times share an outcome along with some key."""
    outcomes = sample.pairs.outcome[np.isfinite(sample.pairs.outcome)]
    if len(outcomes) < 4 or len(np.unique(outcomes)) > 0.9 * len(outcomes):
        return
    times = sample.pairs.target
    if not (sample.places.time or sample.places.issued):
        times = np.arange(float(len(sample)))
    for place, what, key, remedies in _keys(sample):
        if any(_recurs(sample, series, key, times) for series in _series(sample, place)):
            if place is not None and is_made_from_outcomes(sample, place):
                continue
            finding = f"Rows of different times have the same outcome when they share {what}, "
            guesses = ["time", "stream"] if place in sample.places.stream else ["time", "issued"]
            yield Doubt(f"{finding}{_LEAK}.", remedies, "Try", _NAME_THEM, guesses)
            return


def _keys(sample: Sample) -> Iterator[tuple[int | None, str, Key, list[Flags]]]:
    """What the real time might be: its column, its description, its values and its flags."""
    places, pairs, timing = sample.places, sample.pairs, sample.timing
    time, issued = sample.name(*places.time), sample.name(*places.issued)
    own_streams = [] if sample.table.repeats_lines else places.stream
    labels = [*dict.fromkeys([*sample.dates, *sample.whole, *sample.names, *own_streams])]
    for place in labels:
        name, rest = sample.header[place], _without(sample, place)
        start = issued or time
        flags = {"issued": start, "time": name} if start else {"time": name}
        yield place, repr(name), sample.codes(place), [flags | rest]
    if issued:
        swapped = {"issued": time or "none", "time": issued}
        yield None, repr(issued), pairs.issued, [swapped]
    if not time or issued:
        return
    step = usual_gap(pairs.target)
    turns = np.unique(pairs.target, return_inverse=True)[1]
    if timing.kind == HORIZON and places.horizon is not None:
        labels_ahead = (timing.leads.get(label) for label in sample.labels.horizons.values)
        sizes = [
            own.about / (1 if own.unit == "step" else step) if own else 0 for own in labels_ahead
        ]
        what = f"{time!r} plus {sample.header[places.horizon]!r}"
        yield None, what, turns + np.round(sizes)[pairs.horizon], [{"issued": time, "time": "none"}]
        return
    for place in labels:
        if place not in sample.dates and (leads := steps_in(sample, place, step)) is not None:
            name = sample.header[place]
            flags = {"issued": time, "time": "none", "horizon": name, **_without(sample, place)}
            yield place, f"{time!r} plus {name!r}", turns + leads, [flags]


def steps_in(sample: Sample, place: int, step: float) -> Floats | None:
    """A column's cells as numbers of steps, if all of them can be leads."""
    coded, unit = sample.cells(place).coded, unit_in(sample.header[place])
    if len(coded.values) > _MOST_LEADS:
        return None
    leads = [lead for cell in coded.values if (lead := span(str(cell), unit))]
    if len(leads) < len(coded.values):
        return None
    sizes = np.array([lead.about / (1 if lead.unit == "step" else step) for lead in leads])
    # Hours ahead under a name without their unit are still evenly spaced.
    if are_whole(sizes) and 1 < usual_gap(sizes) < np.inf and not (sizes % usual_gap(sizes)).any():
        sizes /= usual_gap(sizes)
    steps: Floats = sizes.round()[coded.codes]
    return steps


def _without(sample: Sample, place: int) -> dict[str, str]:
    """The flag that takes a column out of the stream's name, if it is in it."""
    if place not in sample.places.stream:
        return {}
    return {"stream": sample.name(*(p for p in sample.places.stream if p != place)) or "none"}


def _series(sample: Sample, place: int | None) -> Iterator[Ints]:
    """Ways of telling the series apart without a column: as read, and with each unused name."""
    series = sample.pairs.stream
    if place in sample.places.stream:
        others = [sample.codes(p) for p in sample.places.stream if p != place]
        series = first_alike(np.zeros(len(sample)), *others)
    yield series
    for other in sample.names[:3]:
        if other != place:
            yield first_alike(series, sample.codes(other))


def _recurs(sample: Sample, series: Ints, key: Key, times: Floats) -> bool:
    """Whether the key's groups each have one outcome at several times, and follow each other."""
    rows = np.flatnonzero(np.isfinite(sample.pairs.outcome) & np.isfinite(times))
    if not len(rows):
        return False
    rows = rows[in_order(series[rows], key[rows])]
    firsts = np.flatnonzero(starts(series[rows], key[rows]))

    def ends(values: Floats) -> tuple[Floats, Floats]:
        return np.minimum.reduceat(values[rows], firsts), np.maximum.reduceat(values[rows], firsts)

    (low, high), (first, last) = ends(sample.pairs.outcome), ends(times)
    # Zeros, or whatever is commonest, recur by themselves.
    usual = commonest(sample.pairs.outcome[rows])
    recurring = first < last
    telling = recurring & ((low != usual) | (high != usual))
    agreeing = telling & (low == high)
    if agreeing.sum() < max(2, 0.8 * telling.sum()) or recurring.sum() < 3:
        return False
    # Constant series run side by side, and a class of outcomes comes back again and again.
    spans = np.unique(first_alike(first[recurring], last[recurring]))
    if len(spans) < 3 or not (np.ptp(first[recurring]) and np.ptp(last[recurring])):
        return False
    moments = np.unique(times[rows])
    lengths = moments.searchsorted(last) - moments.searchsorted(first)
    sizes = np.diff(firsts, append=len(rows))
    is_compact = not sample.places.time or np.median((lengths / sizes)[agreeing]) <= 2
    # Small counts agree by chance in a few groups.
    is_fine = 2 * len(np.unique(low[agreeing])) > agreeing.sum() or agreeing.sum() >= 8
    return bool(is_compact and is_fine and 4 * sizes[recurring].sum() > len(rows))
