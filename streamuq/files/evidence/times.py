"""Columns of dates or steps that were left unused, and issue times that are none."""

import re
from collections.abc import Iterator

import numpy as np

from streamuq._checks import Floats
from streamuq._durations import DAY, HOUR
from streamuq.columns.grouping import first_alike, in_order, starts
from streamuq.files.evidence.derived import correlation, is_made_from_outcomes
from streamuq.files.evidence.doubt import Doubt, Flags
from streamuq.files.evidence.misfits import is_counter
from streamuq.files.evidence.sample import Sample, usual_gap
from streamuq.files.records import HORIZON, IN_TURN, ISSUED

_WIDEST_ZONE = 14 * HOUR
_ZONE = re.compile(r"(?i)utc|gmt|local|zone|(?<![a-z])([cew]es?t|[ecmp][sdp]t|tz)(?![a-z])").search
_FEWEST_STEPS = 8
_NAME_BOTH = "If the forecasts are for the later one, name the two with --issued and --time."


def doubts(sample: Sample) -> Iterator[Doubt]:
    """Doubts about the columns that were taken, or left unused, as times and issue times."""
    places, kind = sample.places, sample.timing.kind
    if not (places.time or places.issued):
        if sample.given.time is None:
            yield from _without_time(sample)
    elif places.time and kind == ISSUED:
        yield from [*_of_measured_issue_times(sample)] or _of_issue_times(sample)
    elif places.time and kind in (IN_TURN, HORIZON) and sample.given.issued is None:
        leads = _leads(sample)
        if kind == IN_TURN:
            yield from _of_earlier(sample, leads)
        if sample.given.time is None:
            yield from _of_later(sample, leads)


def _leads(sample: Sample) -> dict[int, Floats]:
    """How far the time lies after each unused column of other times."""
    times, found = sample.pairs.target, {}
    for place in sample.whole if sample.timing.counted else sample.dates:
        own = sample.numbers(place) if sample.timing.counted else sample.moments(place)
        leads = (times - own)[np.isfinite(times - own)]
        if 2 * len(leads) <= len(sample) or _is_time_again(sample, place, leads):
            continue
        if place in sample.numeric and not _moves_with(own, times, sample.timing.counted):
            continue
        found[place] = leads
    return found


def _moves_with(numbers: Floats, times: Floats, are_steps: bool) -> bool:
    """Whether plain numbers are times: near those of the rows, and no count of the rows."""
    leads, extent = times - numbers, np.nanmax(times) - np.nanmin(times)
    if not are_steps:
        return bool(np.nanmax(np.abs(leads)) < extent + 3660 * DAY)
    is_near = np.nanmax(np.abs(leads)) <= extent / 2 and np.nanstd(leads) < np.nanstd(times) / 2
    return bool(is_near and np.nanstd(leads) and is_counter(numbers))


def _is_time_again(sample: Sample, place: int, leads: Floats) -> bool:
    """Whether a column is the time in another spelling, in another zone, or without its clock."""
    offsets, time = np.unique(leads), sample.places.time[0]
    if not offsets.any() or not sample.timing.dated:
        return not offsets.any()
    has_clock = any(":" in cell for cell in sample.table.first_cells(place))
    is_number = not sample.table.holds_text(place)
    if sample.timing.has_clock and not has_clock and not is_number:
        walls = leads + sample.timing.usual_offset
        return bool(walls.min() >= -HOUR and walls.max() < DAY + HOUR)
    if np.abs(offsets).max() > _WIDEST_ZONE or (offsets % 900).any() or len(offsets) > 2:
        return False
    if len(offsets) == 2:
        # Summer time changes the offset seldom, and two leads in every other row.
        changes = np.count_nonzero(np.diff(leads))
        return bool(np.ptp(offsets) == HOUR and changes <= len(leads) / 10)
    is_respelled = is_number == sample.table.holds_text(time)
    return is_respelled or bool(_ZONE(sample.name(place, time)))


def _earlier(leads: dict[int, Floats]) -> list[int]:
    """The columns that come before the time, in half of the rows and after it in hardly any."""
    return [
        place
        for place, own in leads.items()
        if 2 * (own > 0).sum() >= len(own) and (own > 0).sum() > 9 * (own < 0).sum()
    ]


def _issue_flags(sample: Sample, leads: dict[int, Floats], places: list[int]) -> list[Flags]:
    """Flags that take each of these columns for the issue time.

    The earliest come first, since they leak least; but one date for all rows comes last.
    """

    def rank(place: int) -> tuple[bool, float]:
        return len(sample.cells(place).coded.values) == 1, -float(leads[place].mean())

    return [{"issued": sample.header[place]} for place in sorted(places, key=rank)]


def _of_earlier(sample: Sample, leads: dict[int, Floats]) -> Iterator[Doubt]:
    # The start of a row's own interval changes nothing.
    least = min(usual_gap(sample.pairs.target), DAY - 1)
    places = [place for place in _earlier(leads) if leads[place].max() > least]
    if remedies := _issue_flags(sample, leads, places):
        finding = f"{remedies[0]['issued']!r} comes before the time."
        otherwise = "It was left unused, so predictions may know more than their forecasts did."
        yield Doubt(finding, remedies[:1], "If it is the issue time, give", otherwise)


def _of_later(sample: Sample, leads: dict[int, Floats]) -> Iterator[Doubt]:
    """A doubt if an unused column comes after the time, and may be what the forecasts are for."""
    pairs, time = sample.pairs, sample.name(*sample.places.time)
    later = _earlier({place: -own for place, own in leads.items()})
    # Written dates come first, since numbers may be their copies.
    for place in sorted(later, key=lambda place: place in sample.numeric):
        own, name = -leads[place], sample.header[place]
        # The end of a row's own interval changes nothing. Months differ in length.
        is_end = own.max() <= 1.15 * usual_gap(pairs.target) and np.ptp(own) <= own.max() / 4
        # Leads come back, as the delays of a time stamp do not.
        are_leads = len(np.unique(own)) <= max(4, len(own) / 3)
        if are_leads and not is_end and len(sample.cells(place).coded.values) > 1:
            finding = f"{name!r} comes after {time!r}, which was taken for the time."
            offer = f"If the forecasts are for {name!r}, give"
            remedy = {"issued": time, "time": name}
            yield Doubt(finding, [remedy], offer, _NAME_BOTH, needs_remedy=True)
            return


def _of_measured_issue_times(sample: Sample) -> Iterator[Doubt]:
    """A doubt if the numbers that were guessed to be issue times go up and down by themselves."""
    pairs, places = sample.pairs, sample.places
    if sample.given.issued or not (sample.timing.counted and places.issued):
        return
    issued, targets = (np.unique(own[np.isfinite(own)]) for own in (pairs.issued, pairs.target))
    if min(len(issued), len(targets)) < _FEWEST_STEPS:
        return
    # Runs that each forecast the same far steps do not advance with them, but are evenly spaced.
    is_regular = len(np.unique(np.diff(issued).round(9))) <= 2
    is_odd = not is_regular and correlation(pairs.issued, pairs.target) < 0.5
    # Whole runs share an issue time. A measurement comes back only with its own time, or by chance.
    issues = first_alike(pairs.stream, np.nan_to_num(pairs.issued))
    rows = first_alike(issues, np.nan_to_num(pairs.target))
    if is_odd and len(np.unique(rows)) < 2 * len(np.unique(issues)):
        finding = (
            f"{sample.name(*places.issued)!r} was taken for the issue time, but does not advance "
            f"with {sample.name(*places.time)!r}."
        )
        leads = _leads(sample)
        remedies = [*_issue_flags(sample, leads, _earlier(leads)), {"issued": "none"}]
        yield Doubt(finding, remedies, "Try", "Name the right column with --issued.", ["issued"])


def _of_issue_times(sample: Sample) -> Iterator[Doubt]:
    """A doubt if the column that was taken for the issue time is the time again."""
    places, own = sample.places, sample.pairs.target - sample.pairs.issued
    ahead = [lead.size for lead in sample.timing.leads.values()]
    # A horizon of 0 says that it is meant.
    if len(places.issued) > 1 or max(ahead, default=1) <= 0 or len(sample) < 3:
        return
    is_number = [not sample.table.holds_text(p[0]) for p in (places.time, places.issued)]
    if own.any() and not (sum(is_number) == 1 and _is_time_again(sample, places.issued[0], own)):
        return
    leads = _leads(sample)
    finding = (
        f"{sample.name(*places.issued)!r} was taken for the issue time, but is the time "
        f"{sample.name(*places.time)!r} again, so each prediction knows all earlier outcomes."
    )
    otherwise = "If the forecasts were issued earlier, say when with --issued or --horizon."
    remedies = _issue_flags(sample, leads, _earlier(leads))
    if ahead:
        remedies.append({"issued": "none"})
    yield Doubt(finding, remedies, "Try", otherwise, ["issued"])


def _without_time(sample: Sample) -> Iterator[Doubt]:
    """A doubt if a column counts steps, and says more than the order of the rows does."""
    steps = [
        place
        for place in sample.whole
        if len(np.unique(values := sample.numbers(place))) >= _FEWEST_STEPS
        and np.isfinite(values).all()
        and (place in sample.dates or is_counter(values))
        and not is_made_from_outcomes(sample, place)
    ]
    for place in steps:
        name, values = sample.header[place], sample.numbers(place)
        for other in steps:
            leads = values - sample.numbers(other)
            if leads.min() > 0 and _moves_with(sample.numbers(other), values, True):
                finding = f"{sample.header[other]!r} and {name!r} count steps, and were not used."
                remedy = {"issued": sample.header[other], "time": name}
                yield Doubt(
                    finding, [remedy], "If they are times, give", _NAME_BOTH, needs_remedy=True
                )
                return
    for place in steps:
        if flags := _ordering_flags(sample, place):
            finding = f"{sample.header[place]!r} counts steps, and the rows were not read by it."
            otherwise = "If it is the time, name it with --time."
            yield Doubt(finding, [flags], "If it is the time, give", otherwise, needs_remedy=True)
            return


def _ordering_flags(sample: Sample, place: int) -> Flags | None:
    """The flags under which each stream has each step once, unless it has them in order now."""
    values, tracks = sample.numbers(place), first_alike(sample.pairs.stream, sample.pairs.horizon)
    order = in_order(tracks)
    if ((np.diff(values[order]) > 0) | starts(tracks[order])[1:]).all():
        return None
    for more in ([], *([name] for name in sample.names)):
        keys = first_alike(tracks, values, *map(sample.codes, more))
        if (keys == np.arange(len(keys))).all():
            stream = {"stream": sample.name(*sample.places.stream, *more)} if more else {}
            return {"time": sample.header[place], **stream}
    return None
