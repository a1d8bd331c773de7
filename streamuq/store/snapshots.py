"""A stream's snapshot: its card, and its state. In format 1 it was the state alone."""

import zlib
from typing import Any, NamedTuple

from streamuq._stored import State, pack, unpack
from streamuq.engine.stream import Stream

# A young stream's state is mostly names and zeros. A larger one would shrink little, and slowly.
_MOST_COMPRESSED = 32 * 2**10


class Contents(NamedTuple):
    """What a snapshot holds: a stream's state, the length of its encoding, and any card."""

    state: State
    size: int  # of the packed state
    card: bytes | None


def snapshot_of(stream: Stream, card: bytes) -> tuple[bytes, int]:
    """A stream's encoded snapshot, and the length of the state in it."""
    state = pack(stream.state())
    if len(state) > _MOST_COMPRESSED:
        return pack({"card": card, "state": state}), len(state)
    return pack({"card": card, "compressed": zlib.compress(state, 1)}), len(state)


def card_in(snapshot: bytes, name: str) -> bytes | None:
    card: bytes | None = _opened(snapshot, name).get("card")
    return card


def contents_of(snapshot: bytes, name: str) -> Contents:
    outer = _opened(snapshot, name)
    if "card" not in outer:
        return Contents(outer, len(snapshot), None)
    state = outer["state"] if "state" in outer else zlib.decompress(outer["compressed"])
    return Contents(_opened(state, name), len(state), outer["card"])


def _opened(snapshot: bytes, name: str) -> Any:
    return unpack(snapshot, f"the snapshot of stream {name!r}")
