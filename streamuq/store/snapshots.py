"""A stream's snapshot: its card, and its state. In format 1 it was the state alone."""

import zlib
from typing import Any

from streamuq._stored import State, pack, unpack
from streamuq.engine.stream import Stream

# A young stream's state is mostly names and zeros. A larger one would shrink little, and slowly.
_MOST_COMPRESSED = 32 * 2**10


def snapshot_of(stream: Stream, card: bytes) -> tuple[bytes, int]:
    """Also returns the length of the state."""
    state = pack(stream.state())
    if len(state) > _MOST_COMPRESSED:
        return pack({"card": card, "state": state}), len(state)
    return pack({"card": card, "compressed": zlib.compress(state, 1)}), len(state)


def card_in(snapshot: bytes, name: str) -> bytes | None:
    card: bytes | None = _opened(snapshot, name).get("card")
    return card


def state_in(snapshot: bytes, name: str) -> tuple[State, int]:
    """Also returns its length."""
    outer = _opened(snapshot, name)
    if "card" not in outer:
        return outer, len(snapshot)
    state = outer["state"] if "state" in outer else zlib.decompress(outer["compressed"])
    return _opened(state, name), len(state)


def _opened(snapshot: bytes, name: str) -> Any:
    return unpack(snapshot, f"the snapshot of stream {name!r}")
