"""Bookmarks: values that a client stores with the streams, to know later where it had got to."""

from streamuq._checks import shown, text
from streamuq.engine.events import required
from streamuq.errors import InputError
from streamuq.service.protocol.wire import Message
from streamuq.store.journal import Journal

PREFIX = "bookmark "
# The shard that holds all of them.
SHARD = 0
_LONGEST_KEY = 300


def bookmark(journal: Journal, request: Message) -> Message:
    """Take a bookmark over and read it, or store values in it as its holder."""
    name, holder = (text(field, required(request, field)) for field in ("name", "holder"))
    # The note under this name is the holder's, and each value's note adds its key.
    own = f"{PREFIX}{len(name)} {name}"
    if request.get("set") is None:
        journal.save_notes({own: holder})
        notes = journal.notes.items()
        values = {note[len(own) :]: value for note, value in notes if note.startswith(own)}
        del values[""]
        return {"type": "bookmark", "name": name, "values": values}
    values = _checked(request["set"])
    if journal.notes.get(own, holder) != holder:
        raise InputError(f"another client has taken the bookmark {shown(name)}", "conflict")
    if values:
        journal.save_notes({own: holder} | {own + key: value for key, value in values.items()})
    return {"type": "bookmark", "name": name}


def _checked(values: object) -> dict[str, bytes | None]:
    if not isinstance(values, dict):
        raise InputError(f"set must be a map, got {shown(values)}")
    for key, value in values.items():
        if not (isinstance(key, str) and 0 < len(key) <= _LONGEST_KEY) or "\0" in key:
            raise InputError(
                f"a key in set must be 1 to {_LONGEST_KEY} characters without NUL, got {shown(key)}"
            )
        if not isinstance(value, bytes | None):
            raise InputError(f"the value of {shown(key)} must be binary or nil, got {shown(value)}")
    return values
