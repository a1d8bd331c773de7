"""What to say of rows that share a window and a time."""

import re
from collections.abc import Sequence
from functools import partial

from streamuq.files import hints, names
from streamuq.files.evidence import streams
from streamuq.files.evidence.continuation import counts_steps
from streamuq.files.evidence.derived import is_made_from_outcomes
from streamuq.files.evidence.doubt import Flags
from streamuq.files.evidence.review import Remedies
from streamuq.files.evidence.sample import Sample
from streamuq.files.numbers import is_number

# The lines of some rows that share a window and a time.
Groups = Sequence[Sequence[int]]
_RUN = "(cv)?(fold|window|split|run|batch)(id|no|number|index)?"
_YEAR = re.compile(r"(19|20)\d\d").fullmatch
_KINDS = {
    "issued": "an issue time",
    "issued_every": "a run",
    "horizon": "a horizon",
    "stream": "a stream",
    "time": "the time",
}


def hint(sample: Sample, groups: Groups, remedies: Remedies) -> str:
    """What tells the rows apart: flags that pass their trial, and any column that may be a lead."""
    if not len(sample):
        return ""
    places = hints.separating(sample.rows, groups, partial(is_made_from_outcomes, sample))
    naming = [place for place in places if _role(sample, place) == "stream"]
    leads = [p for p in naming if counts_steps(sample, p, [o for o in naming if o != p])]
    text = _tried_flags(sample, [place for place in places if place not in leads], remedies)
    if leads:
        # No flag says how long a step is, and the gap between the runs is several.
        text += (
            f" {sample.name(leads[0])!r} may count the steps ahead of "
            f"{sample.name(*sample.places.time)!r}, since the outcomes run on from one time to the "
            "next. If so, add a column of the times that the forecasts are for. If it numbers "
            "streams, name it with --stream."
        )
    return text


def _tried_flags(sample: Sample, places: list[int], remedies: Remedies) -> str:
    """A sentence with flags for these columns, if some pass their trial."""
    choices = [places, *([place] for place in places if len(places) > 1)] if places else []
    candidates = [_flags(sample, own) for own in choices]
    if not sample.places.issued:
        # What was taken for the time may be the issue time.
        time = sample.name(*sample.places.time)
        later = [place for place in places if place in sample.dates]
        later += [p for p in sample.whole if sample.table.mostly(p, _YEAR)][:1]
        candidates[1:1] = [{"issued": time, "time": sample.header[place]} for place in later]
    if not (flags := remedies.first_passing(candidates)):
        return ""
    if not sample.places.stream:
        flags = {name: v for name, v in flags.items() if (name, v) != ("stream", "none")}
    for role, kind in _KINDS.items():
        listed = names.listed(flags[role], sample.header) if role in flags else []
        if new := [name for name in listed if name in map(sample.name, sample.unused)]:
            verb = "looks" if len(new) == 1 else "look"
            subject = " and ".join(map(repr, new))
            return f" {subject} {verb} like {kind}: try {remedies.spelled(flags)}."
    return f" Try {remedies.spelled(flags)}."


def _role(sample: Sample, place: int) -> str:
    """The likeliest role of a column that tells rows apart."""
    bare = names.bare(sample.header[place])
    if place in sample.dates:
        return "issued"
    if re.fullmatch(_RUN, bare):
        return "issued_every"
    return "horizon" if re.fullmatch("h|k|steps?|ahead", bare) else "stream"


def _flags(sample: Sample, places: list[int]) -> Flags:
    """The flags that give each of the columns its likeliest role."""
    flags, naming = {}, []
    for place in places:
        if (role := _role(sample, place)) == "stream":
            naming.append(place)
        else:
            flags[role] = sample.header[place]
    if naming:
        flags["stream"] = sample.name(*sample.places.stream, *streams.completed(sample, naming))
    return flags


def copies(sample: Sample, groups: Groups) -> str:
    """A sentence that names rows which are the same in every cell, if there are any."""
    table, values = sample.table, sample.places.values()
    found = table.rows_on({line for group in groups for line in group})
    # A count of the rows does not make them differ.
    counts = [p for p in sample.whole if len(set(sample.codes(p).tolist())) == len(sample)]
    pairs = []
    for group in groups:
        first: dict[tuple[str, ...], int] = {}
        for line in sorted(found.keys() & set(group)):
            cells = tuple(cell for place, cell in enumerate(found[line]) if place not in counts)
            # In the hour that comes twice in autumn, the sun's power is zero twice.
            is_zero = all(not is_number(c := found[line][p]) or not c.strip("0.,-") for p in values)
            if first.setdefault(cells, line) != line and not is_zero:
                pairs.append(f"{table.shown_line(line)} repeats {table.shown_line(first[cells])}")
    if not pairs:
        return ""
    listed = ", ".join([*dict.fromkeys(pairs)][:3]) + (", ..." if len(pairs) > 3 else "")
    noun = "row" if table.name == "the table" else "line"
    return f" Some are exact copies, and each copy is learned again: {noun} {listed}. Remove them."
