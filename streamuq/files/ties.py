"""What to say of rows that share a window and a time."""

import re
from collections.abc import Sequence
from functools import partial

from streamuq.files import hints, names
from streamuq.files.evidence import streams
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
    """A sentence with flags that tell the rows apart, if some pass their trial."""
    if not len(sample):
        return ""
    places = hints.separating(sample.rows, groups, partial(is_made_from_outcomes, sample))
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


def _flags(sample: Sample, places: list[int]) -> Flags:
    """The flags that give each of the columns its likeliest role."""
    flags, naming = {}, []
    for place in places:
        bare = names.bare(sample.header[place])
        if place in sample.dates:
            flags["issued"] = sample.header[place]
        elif re.fullmatch(_RUN, bare):
            flags["issued_every"] = sample.header[place]
        elif re.fullmatch("h|k|steps?|ahead", bare):
            flags["horizon"] = sample.header[place]
        else:
            naming.append(place)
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
