"""Whether the columns that name the streams do so."""

from collections.abc import Iterator

import numpy as np

from streamuq._checks import Floats
from streamuq.columns.grouping import first_alike, groups
from streamuq.files.evidence.derived import is_made_from_outcomes
from streamuq.files.evidence.doubt import Doubt
from streamuq.files.evidence.sample import Sample

_FEWEST_STREAMS, _MANY_TIMES = 4, 8


def doubts(sample: Sample, is_whole_table: bool) -> Iterator[Doubt]:
    """A doubt if each stream has one row, and that is not one run's forecast for many streams."""
    pairs, places = sample.pairs, sample.places
    if not places.stream or sample.given.may_lack_one or len(places.forecasts) > 1:
        return
    known = pairs.take(np.isfinite(pairs.outcome))
    if len(known) < _FEWEST_STREAMS or len(np.unique(pairs.stream)) < len(pairs):
        return
    times = len(np.unique(known.target[np.isfinite(known.target)]))
    is_history = 2 * times > len(known)
    if not is_history and times < _MANY_TIMES and not (is_whole_table and not places.time):
        return
    free = [place for place in sample.names if not is_made_from_outcomes(sample, place)]
    remedies = [{"stream": name} for name in (*map(sample.name, free[:1]), "none")]
    finding = (
        f"Each stream of {sample.name(*places.stream)!r} has one row, so none has a past to "
        "learn from."
    )
    is_refuted = is_history and is_whole_table and len(known) >= 2 * _FEWEST_STREAMS
    refutes = ["stream"] if is_refuted else []
    yield Doubt(finding, remedies, "Try", "Name the streams with --stream.", refutes)


def completed(sample: Sample, chosen: list[int]) -> list[int]:
    """The chosen columns, and any name that parts their streams into series of other levels."""
    known = np.isfinite(sample.pairs.outcome)
    for place in sample.names:
        if place in chosen or is_made_from_outcomes(sample, place):
            continue
        streams = first_alike(sample.pairs.stream, *map(sample.codes, chosen))[known]
        codes, outcomes = sample.codes(place)[known], sample.pairs.outcome[known]
        parted = [
            _have_own_levels([outcomes[rows][own] for _, own in groups(codes[rows])])
            for _, rows in groups(streams)
            if np.ptp(codes[rows])
        ]
        if parted and 2 * sum(parted) > len(parted):
            chosen = [*chosen, place]
    return sorted(chosen)


def _have_own_levels(parts: list[Floats]) -> bool:
    """Whether the highest part lies further above the lowest than either is wide."""
    low, high = min(parts, key=np.mean), max(parts, key=np.mean)
    is_apart = high.min() - low.max() > max(np.ptp(low), np.ptp(high))
    return bool(is_apart and min(len(low), len(high)) > 1)
