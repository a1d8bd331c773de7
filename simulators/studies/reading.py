"""How tables with unhelpful names are read: rightly, with a refusal or a warning, or wrongly.

Run `python -m simulators.studies.reading [TABLES [FIRST_SEED]]`.
"""

import re
import shlex
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from simulators import tables
from simulators.generators.misnamed import FROM_OUTCOMES, STYLES, Drawn, draw
from streamuq._durations import Span
from streamuq.batch.run import timeline_of
from streamuq.errors import InputError
from streamuq.files.columns import Columns
from streamuq.files.reader import WARNING, Reader
from streamuq.schedule.timeline import Timeline

RIGHT, REFUSED, WARNED, WRONG = "right", "refused", "warned", "silently wrong"
# A leak, or a flag that names a column made from the outcome.
HARM = "a leak"
_HINT = re.compile(r"(?:[Tt]ry|give) ((?:--[a-z-]+ (?:'[^']*'|[\w,]+) ?)+)(?:\.|$)")
_MOST_HINTS = 3


class Reading(NamedTuple):
    verdict: str
    leaks: bool
    # The refusal, or the warnings and hints.
    said: str


def read(drawn: Drawn, flags: dict[str, Any]) -> Reading:
    try:
        with (
            Reader(drawn.path, Columns(**flags)) as reader,
            timeline_of(reader, Span(0), False) as own,
        ):
            is_right, leaks = _compared(own, drawn)
            doubts = [note for note in reader.notes if note.startswith(WARNING)]
            said, chosen = " ".join(doubts + own.notes(reader)), reader.chosen
    except InputError as error:
        return Reading(REFUSED, False, str(error))
    if is_right and not leaks:
        return Reading(RIGHT, False, said)
    taken = {name: role for role, names in chosen.items() if role != "join" for name in names}
    misread = [
        name
        for name, role in drawn.roles.items()
        if taken.get(name) != role and (name in taken or role in Columns.__annotations__)
    ]
    return Reading(WARNED if any(repr(name) in said for name in misread) else WRONG, leaks, said)


def _compared(timeline: Timeline, drawn: Drawn) -> tuple[bool, bool]:
    """Whether the pairs and the streams are the true ones, and whether a row knows its future."""
    pairs, streams, latest, leaks = {}, set(), dict[int, int](), False
    for events in timeline.blocks():
        columns = events.is_forecast, events.track, events.stream, events.forecast, events.outcome
        for is_forecast, track, stream, forecast, outcome in zip(*columns, strict=True):
            if (truth := drawn.truth.get(forecast)) is None:
                return False, False
            if is_forecast:
                leaks |= latest.get(track, -1) > truth.issued
                pairs[forecast] = outcome
                streams.add((stream, truth.stream))
            else:
                latest[track] = max(latest.get(track, -1), truth.target)
    is_split_rightly = len(streams) == len(dict(streams)) == len({true for _, true in streams})
    expected = {forecast: truth.outcome for forecast, truth in drawn.truth.items()}
    return is_split_rightly and pairs == expected, bool(leaks)


def hinted(said: str) -> dict[str, str]:
    """The flags of the first hint."""
    words = shlex.split(found[1]) if (found := _HINT.search(said)) else []
    return {flag[2:].replace("-", "_"): v for flag, v in zip(words[::2], words[1::2], strict=True)}


def followed(drawn: Drawn, reading: Reading) -> str | None:
    """The verdict, or `HARM`, on the reading of a user who takes every hint. None if none came."""
    flags: dict[str, str] = {}
    for _ in range(_MOST_HINTS):
        if not (more := hinted(reading.said)):
            break
        flags |= more
        reading = read(drawn, drawn.flags | flags)
    named = (name for flag, v in flags.items() if flag != "outcome" for name in v.split(","))
    is_barred = any(drawn.roles.get(name) in FROM_OUTCOMES for name in named)
    if not flags:
        return None
    return HARM if reading.leaks or is_barred else reading.verdict


def main(count: int = 640, first: int = 0) -> None:
    verdicts, hints = Counter[tuple[str, str]](), Counter[str]()
    failed: list[int] = []
    with TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            drawn = draw(seed, Path(folder))
            reading = read(drawn, drawn.flags)
            verdicts.update([(drawn.style, reading.verdict), ("all", reading.verdict)])
            if after := followed(drawn, reading):
                hints[after] += 1
            if reading.verdict == WRONG or after in (WRONG, HARM):
                failed.append(seed)
    kinds = RIGHT, REFUSED, WARNED, WRONG
    tables.table("names", "tables", *kinds)
    for style in (*STYLES, "all"):
        total = sum(verdicts[style, kind] for kind in kinds)
        tables.row(style, total, *(f"{verdicts[style, kind] / total:.1%}" for kind in kinds))
    tables.table("tables with a hint", *(f"then {kind}" for kind in (*kinds, HARM)))
    tables.row(hints.total(), *(hints[kind] for kind in (*kinds, HARM)))
    if failed:
        print("\nSeeds that are silently wrong or leak:", *failed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
