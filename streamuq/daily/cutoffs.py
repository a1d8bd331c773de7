"""Issue times for the rows of Nixtla's `predict()`, from the outcomes that a state knows."""

import math
from collections import defaultdict
from collections.abc import Mapping

from streamuq.daily.ledger import Ledger
from streamuq.errors import InputError
from streamuq.files.records import Record


def with_cutoffs(
    records: list[Record], lone: list[Record], ledgers: Mapping[str, Ledger]
) -> list[Record]:
    """Issue each stream's forecasts at its last known outcome before the first of them.

    So rows that are sent again keep their issue time. `lone` are the table's outcomes without a
    forecast. A stream without any outcome takes the latest issue time of the others.
    """
    first = defaultdict[str, float](lambda: math.inf)
    for record in records:
        if record.target is not None:
            first[record.stream] = min(first[record.stream], record.target)
    known = defaultdict[str, list[float | None]](list)
    for record in lone:
        known[record.stream].append(record.target)
    for stream in first.keys() & ledgers.keys():
        rows = (entry.record for entry in ledgers[stream].entries.values())
        known[stream] += (row.target for row in rows if row.outcome is not None)
        known[stream] += (learned.target for learned in ledgers[stream].learned.values())
    own = {stream: _last_before(start, known[stream]) for stream, start in first.items()}
    cutoffs = {}
    for stream, cutoff in own.items():
        cutoffs[stream] = _last_before(first[stream], [*own.values()]) if cutoff is None else cutoff
        if cutoffs[stream] is None:
            raise InputError(
                f"the state knows no outcome before the forecasts of {stream!r}, so their issue "
                "time is unknown; give the rows a cutoff"
            )
    return [r._replace(issued=cutoffs[r.stream]) for r in records if r.target is not None]


def _last_before(end: float, times: list[float | None]) -> float | None:
    return max((time for time in times if time is not None and time < end), default=None)
