"""Format 2 kept one ledger for all streams, in the job's note. This gives each stream its own."""

import math
from collections import defaultdict
from typing import Any

from streamuq._stored import State
from streamuq.archive.window import OUTCOME, TICKET, TIME
from streamuq.daily.doubts import longest_gaps
from streamuq.daily.entries import Status, restored_entries
from streamuq.daily.ledger import Learned, Ledger


def upgrade(note: State, ledgers: dict[str, Ledger], names: list[str]) -> State:
    """Fill the empty ledgers of the store's streams, and return the note as it is now kept."""
    old, rows = note["ledger"], defaultdict[str, list[Any]](list)
    dated, learned_by = note.get("form", [False])[-1], dict(old["learned_by"])
    for (stream, *key), (_, *fields, _), figures, settled, last_sent in old["entries"]:
        status = Status.SETTLED if settled else Status.WAITING
        rows[stream].append([key, fields, figures, status, last_sent])
    offset = 0.0
    for stream, ledger in ledgers.items():
        entries = restored_entries(stream, rows[stream], note["names"], names)
        # A stream that has forgotten none of its pairs has lost any other row to a `reset`.
        forgets = any(t.statistics.pairs > t.settings.remembered for t in ledger.tracks.values())
        for key, entry in entries.items():
            id, offset = entry.record.id, entry.record.offset
            if forgets or ledger.is_waiting(id) or ledger.pairs(id) or ledger.retracted(id):
                ledger.entries[key] = entry
        ledger.gaps = longest_gaps(sorted({key.moment for key in ledger.entries}))
        _note_pairs(ledger, learned_by.get(stream, -math.inf), dated)
    kept = {name: note[name] for name in ("form", "gaps", "shuffler", "stream") if name in note}
    # Only what is learned says whether a stream that the job once had is still the same.
    gone = [s for s in learned_by if s not in ledgers or not ledgers[s].tracks]
    zone = {"zone": [bool(offset), offset]} if ledgers else {}
    return kept | zone | {"runs": old["runs"], "streams": [[stream, b"gone"] for stream in gone]}


def _note_pairs(ledger: Ledger, learned_by: float, dated: bool) -> None:
    """Note a stream's pairs as learned.

    Only the latest outcome's time of becoming known was kept. The others lag as it did.
    """
    pairs = {}
    for track in ledger.tracks.values() if dated else ():
        for ticket, time, outcome in track.learner.window.rows[:, [TICKET, TIME, OUTCOME]].tolist():
            if (id := track.recent_ids.id_of(int(ticket))) is not None and track.timed:
                pairs[id] = time, outcome
    for entry in ledger.entries.values():
        record = entry.record
        if entry.status == Status.SETTLED and record.outcome is not None:
            pairs[record.id] = record.target or 0.0, record.outcome
    if not pairs:
        has_learned = any(len(track.learner.window) for track in ledger.tracks.values())
        ledger.forgotten_by = learned_by if has_learned else -math.inf
        return
    latest = max(target for target, _ in pairs.values())
    # The pair that set the mark may have been retracted long ago, which leaves no time to go by.
    newest = (t.recent_ids.id_of(t.statistics.pairs - 1) for t in ledger.tracks.values())
    is_lost = any(id is not None and id not in pairs and ledger.retracted(id) for id in newest)
    if is_lost or learned_by == -math.inf:
        learned_by = latest
    for id, (target, outcome) in pairs.items():
        ledger.learned[id] = Learned(learned_by - (latest - target), target, outcome)
