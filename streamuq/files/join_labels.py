"""The names in a join's keys: matching their spellings, and finding a key that never matches."""

import re
from collections import defaultdict

from streamuq._checks import shown
from streamuq.files import names
from streamuq.files.join_keys import Key
from streamuq.files.rows import Rows

# A column with more names than this is matched as it is spelled.
_MOST_LABELS = 10_000


def _labels(rows: Rows, place: int) -> list[str] | None:
    """A column's distinct names in the order in which they come, or None if they are too many."""
    found: dict[str, None] = {}
    for part in rows.unremarked():
        found |= dict.fromkeys(rows.labels(part, place).coded.values)
        if len(found) > _MOST_LABELS:
            return None
    return [*dict.fromkeys(names.label(cell) for cell in found if cell)]


def _by_letters(labels: list[str]) -> dict[str, list[str]]:
    alike = defaultdict(list)
    for label in labels:
        alike[re.sub(r"[\s_]", "", names.plain(label))].append(label)
    return alike


def respellings(rows: Rows, other: Rows, key: Key) -> dict[str, str]:
    """The outcomes' spelling of each name that the forecasts have in another case or spacing.

    Where either table has two such spellings, they are different names.
    """
    if key.own is None or key.other is None or not rows.table.holds_text(key.own):
        return {}
    own = _by_letters(_labels(rows, key.own) or [])
    theirs = _by_letters(_labels(other, key.other) or []) if own else {}
    return {
        spelled[0]: theirs[letters][0]
        for letters, spelled in own.items()
        if len(spelled) == len(theirs.get(letters, ())) == 1 and spelled != theirs[letters]
    }


def mismatch(rows: Rows, other: Rows, key: Key) -> str | None:
    """Words for a key of names of which the two tables share none."""
    if key.own is None or key.other is None or respellings(rows, other, key):
        return None
    own, theirs = _labels(rows, key.own), _labels(other, key.other)
    if not own or not theirs or not set(own).isdisjoint(theirs):
        return None
    first, second = (", ".join(map(shown, labels[:3])) for labels in (own, theirs))
    return (
        f"{shown(rows.table.header[key.own])} has values such as {first}, and "
        f"{shown(other.table.header[key.other])} of the outcomes has none of them, but {second}"
    )
