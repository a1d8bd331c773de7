"""Refusing a table whose clock is not that of the earlier runs."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from streamuq._durations import HOUR, Span
from streamuq.daily.keys import Key
from streamuq.daily.ledger import Ledger
from streamuq.errors import InputError
from streamuq.files.records import Record, Timing

# Zones lie up to 26 hours apart, but forecasts may also repeat from one day to the next.
_LARGEST_SHIFT = 22 * HOUR
# Fewer different forecasts than this can agree by chance.
_TELLING = 3
_WAY_ON = (
    "so outcomes would meet the wrong forecasts. Write the times as before, or send the history "
    "with the new times to a new state"
)


def zone_of(timing: Timing) -> list[Any]:
    """Whether a table's times name a zone, and how far that is ahead of UTC."""
    return [timing.zoned, timing.usual_offset]


def check_zone(
    earlier: list[Any], timing: Timing, rows: Mapping[Key, Record], ledgers: Mapping[str, Ledger]
) -> None:
    """Raise if the zone has come or gone, or the rows that are sent again have moved."""
    was_zoned, earlier_offset = earlier
    kept = {key: e.record.forecast for each in ledgers.values() for key, e in each.entries.items()}
    # Rows without an offset prove nothing about those with one.
    again = [(k, row) for k, row in rows.items() if k in kept and (row.offset or not timing.zoned)]
    offset = max([earlier_offset, timing.usual_offset, *(r.offset for r in rows.values())], key=abs)
    is_proven = 2 * sum(kept[key] == row.forecast for key, row in again) > len(again)
    if shift := _shift(rows, kept):
        side = "later" if shift > 0 else "earlier"
        cause = f"this table has forecasts of earlier runs at times {Span(abs(shift), 'second')}"
        raise InputError(f"{cause} {side}, as after a change of time zone, {_WAY_ON}", "conflict")
    if was_zoned != timing.zoned and offset and not is_proven:
        has, had = ("a", "none") if timing.zoned else ("no", "one")
        raise InputError(
            f"this table's times have {has} time zone, and those of the earlier runs had {had}. "
            f"Times without one count as UTC, {_WAY_ON}",
            "conflict",
        )


def _shift(rows: Mapping[Key, Record], kept: Mapping[Key, float]) -> float:
    """The length of time by which most of the changed forecasts have moved, or 0."""
    changed = {k: row.forecast for k, row in rows.items() if k in kept and kept[k] != row.forecast}
    if len(changed) < _TELLING:
        return 0.0
    times = defaultdict(set)
    for key, forecast in kept.items():
        times[key.stream, key.horizon, forecast].add(key.target or 0.0)
    shifts = Counter[float]()
    values = defaultdict[float, set[float]](set)
    for key, forecast in changed.items():
        for time in times.get((key.stream, key.horizon, forecast), ()):
            if abs(shift := (key.target or 0.0) - time) <= _LARGEST_SHIFT:
                shifts[shift] += 1
                values[shift].add(forecast)
    for shift, count in shifts.most_common(1):
        if 2 * count > len(changed) and len(values[shift]) >= _TELLING:
            return shift
    return 0.0
