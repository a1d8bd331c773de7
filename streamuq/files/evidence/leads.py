"""Columns that were left unused, though they say how far ahead the forecasts are, or hold some."""

import re
from collections.abc import Iterator

import numpy as np

from streamuq._checks import Floats
from streamuq._durations import span
from streamuq.columns.grouping import first_alike, in_order, starts
from streamuq.files import names
from streamuq.files.evidence.derived import correlation, is_made_from_outcomes
from streamuq.files.evidence.doubt import Doubt
from streamuq.files.evidence.misfits import distance
from streamuq.files.evidence.recurrence import steps_in
from streamuq.files.evidence.sample import Sample, usual_gap
from streamuq.files.records import IN_TURN

_CALLED_SO = re.compile(r"ahead|horizon|(?<![a-z])(lead(s|time)?|steps?|fhour)(?![a-z])").search
_STEP = re.compile(r"(day|d|week|month|hour|h|t|step|lead)\+?\d+").fullmatch
_NUMBERED = re.compile(r"(\D+)(\d{1,3})").fullmatch


def doubts(sample: Sample) -> Iterator[Doubt]:
    """Doubts about steps that were left out, and about columns that say how far ahead rows are."""
    places, given = sample.places, sample.given
    if sample.table.repeats_lines and places.horizon is not None:
        yield from _of_left_out_steps(sample)
    is_open = not (given.horizon or given.issued) and places.horizon is None
    if sample.timing.kind == IN_TURN and places.time and is_open:
        yield from _of_forecast_names(sample)
        yield from _of_unused_leads(sample)


def _of_forecast_names(sample: Sample) -> Iterator[Doubt]:
    """A doubt if the name of the forecasts' column says how far ahead they are."""
    if len(sample.places.time) != 1 or len(sample.places.forecasts) != 1:
        return
    name = sample.header[sample.places.forecasts[0]]
    if _STEP(names.bare(name)):
        remedy = {"issued": sample.name(*sample.places.time)}
        offer, otherwise = "If the date is the issue date, give", "Say so with --horizon N."
        yield Doubt(f"{name!r} names a horizon.", [remedy], offer, otherwise)
        return
    found = _NUMBERED(names.bare(name))
    is_forecast = found and found[1] in names.OBVIOUS["forecast"]
    if (
        found
        and is_forecast
        and int(found[2]) > 1
        and names.matching(f"{found[1]}0*1", sample.header)
    ):
        finding = f"{name!r} is one of several numbered columns."
        yield Doubt(finding, [{"horizon": found[2]}], "If they are steps ahead, give")


def _of_unused_leads(sample: Sample) -> Iterator[Doubt]:
    """A doubt if an unused column may say how far ahead each forecast is."""
    step = usual_gap(sample.pairs.target)
    texts = [p for p in sample.unused if p not in sample.numeric and p not in sample.dates]
    for place in (*sample.whole, *texts):
        leads, name = steps_in(sample, place, step), sample.header[place]
        # One step ahead is what was assumed.
        if leads is None or leads.min() < 0 or not _is_ahead(sample, place, leads):
            continue
        is_duration = place in texts and all(
            cell[:1].isdecimal()
            and (lead := span(cell))
            and lead.unit != "step"
            and ":" not in cell
            for cell in sample.table.first_cells(place)
        )
        is_lead = _CALLED_SO(name.lower()) or is_duration or _counts_from_issue(sample, leads)
        if is_lead and not is_made_from_outcomes(sample, place):
            finding = f"{name!r} may say how far ahead each forecast is, and was not used."
            otherwise = "Say when the forecasts were issued with --issued or --horizon."
            yield Doubt(finding, [{"horizon": name}], "If so, give", otherwise)
            return


def _is_ahead(sample: Sample, place: int, leads: Floats) -> bool:
    """Whether some lead is beyond one step, and the column is no count of the rows."""
    distinct = len(np.unique(leads))
    is_index = distinct > 8 and 2 * distinct > len(np.unique(sample.pairs.target))
    return bool(leads.max() > 1 and not is_index and place not in sample.dates)


def _counts_from_issue(sample: Sample, leads: Floats) -> bool:
    """Whether the leads tell apart forecasts of one outcome, or count up and start again."""
    pairs = sample.pairs
    if leads.min() > 1 or leads.min() == leads.max() or not np.isfinite(pairs.target).all():
        return False
    outcomes = np.nan_to_num(pairs.outcome)
    alike = first_alike(pairs.stream, pairs.target, outcomes)
    is_shared = (alike != np.arange(len(pairs))) & (outcomes != 0)
    if is_shared.sum() > max(np.count_nonzero(outcomes) / 3, 2):
        is_new = first_alike(alike, leads) == np.arange(len(pairs))
        return bool(is_new[is_shared].all())
    rows = np.flatnonzero(first_alike(pairs.stream, pairs.target) == np.arange(len(pairs)))
    rows = rows[in_order(pairs.stream[rows], pairs.target[rows])]
    changes = np.diff(leads[rows])[~starts(pairs.stream[rows])[1:]]
    restarts = np.count_nonzero(changes == leads.min() - leads.max())
    is_cycle = restarts >= 3 and restarts + np.count_nonzero(changes == 1) >= 0.95 * len(changes)
    return bool(is_cycle and leads.max() > 1 and not _is_calendar(sample, leads))


def _is_calendar(sample: Sample, numbers: Floats) -> bool:
    """Whether the numbers may be the hour, the weekday or some other part of each row's date."""
    if not sample.timing.dated:
        return False
    walls = sample.pairs.target + sample.pairs.offset
    days = (walls // 86_400).astype(np.int64)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    day_of_month = days - months.astype("datetime64[D]").astype(np.int64)
    week = (days - months.astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)) // 7
    parts = walls % 3600, walls % 86_400, days % 7, day_of_month, months.astype(np.int64) % 12
    count = len(np.unique(numbers))
    is_week = count in (52, 53) and len(np.unique(week)) > 50
    return is_week or any(
        len(np.unique(part)) == len(np.unique(first_alike(part, numbers))) == count
        for part in parts
    )


def _of_left_out_steps(sample: Sample) -> Iterator[Doubt]:
    """A doubt if a table with a column for each step has one more with values like theirs."""
    forecasts = sample.pairs.forecast
    error = distance(sample.pairs.outcome, forecasts)
    reach = 2 * max(error if np.isfinite(error) else 0, float(forecasts.std()))
    for place in sample.numeric:
        values = sample.numbers(place)
        if distance(values, forecasts) <= reach and correlation(values, forecasts) > 0.6:
            finding = (
                f"{sample.header[place]!r} holds values like the forecasts, and was left out, "
                "since its name does not number a step as theirs do."
            )
            yield Doubt(finding, otherwise="If it is one, name it like the others.")
            return
