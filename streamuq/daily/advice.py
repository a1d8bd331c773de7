"""What to tell a user whose state has run ahead of the tables, and how to mend it."""

import math
import shlex
from collections.abc import Iterator, Mapping

from streamuq.daily.doubts import leap
from streamuq.daily.entries import Status
from streamuq.daily.ledger import Ledger
from streamuq.engine.events import Id
from streamuq.files.times.dates import written

_MOST_IDS, _MOST_STREAMS = 20, 5


def on_streams_ahead(
    unserved: Mapping[str, float], ledgers: Mapping[str, Ledger], folder: str, dated: bool
) -> list[str]:
    """Notes on streams that have learned rows far beyond the table's.

    `unserved` has the latest moment of the streams none of whose rows got a prediction.
    """
    notes = (_on_stream(ledgers[name], now, folder, dated) for name, now in unserved.items())
    return [note for note in notes if note][:_MOST_STREAMS]


def on_pool(now: float, ledgers: Mapping[str, Ledger], dated: bool) -> Iterator[str]:
    """Name the stream that kept the pool from the rows issued `now`, if it is a leap ahead."""
    ahead = max(ledgers.values(), key=lambda ledger: ledger.learned_by)
    if ahead.learned_by - now > leap(ahead.gaps, dated):
        yield (
            f"The latest rows were predicted without the pool, since {ahead.stream!r} has given it "
            f"outcomes up to {written(math.floor(ahead.learned_by), dated)}."
        )


def _on_stream(ledger: Ledger, now: float, folder: str, dated: bool) -> str | None:
    """The advice for one stream that is far ahead of `now`.

    Nothing is said of a stream that has simply moved on.
    """
    later: dict[Id, float] = {
        id: learned.target
        for id, learned in ledger.learned.items()
        if learned.known > now and ledger.pairs(id)
    }
    if not later or min(later.values()) - now <= leap(ledger.gaps, dated):
        return None
    first = written(min(later.values()), dated)
    for key, entry in ledger.entries.items():
        if key.moment > now and entry.status == Status.WAITING:
            later[entry.record.id] = key.moment
    state = ["--state", folder, "--", ledger.stream]
    if len(later) <= _MOST_IDS:
        remedy = f"run `{shlex.join(['streamuq', 'retract', *state, *map(str, later)])}`"
    else:
        remedy = f"run `{shlex.join(['streamuq', 'reset', *state])}` and send its history again"
    return (
        f"{ledger.stream!r} has learned outcomes from {first} on, far ahead of this table's rows. "
        f"If those dates were wrong, {remedy}."
    )


def on_settings(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """A note if a run's settings are not those of the run before it."""
    changes = [f"{k} was {was}, and is {now[k]}" for k, was in before.items() if was != now[k]]
    if not changes:
        return []
    return [
        f"The settings differ from the last run's: {'; '.join(changes)}. A state does not supply "
        "them, so give them in every run."
    ]
