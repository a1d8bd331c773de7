"""The records of the journal, and what each does to a core."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import msgpack

from streamuq._stored import sealed, unsealed
from streamuq._undo import Undo
from streamuq.calibration.pool.drift.watch import Watched
from streamuq.engine.core import Answer, Core, Pooled
from streamuq.engine.pool_alerts import Notice
from streamuq.errors import StoreError

# Events that were applied. A refusal that changed nothing stands as its reply, for a retry to get,
# and None keeps the place of any other event of the request.
APPLIED = "applied"
# Format 1 wrote whole requests, before it knew what would come of them.
REQUEST = "events"
# The names of streams for which time has passed; and windows whose statistics were published.
TICK, STATS = "tick", "stats"


class Record(NamedTuple):
    """One entry of the journal: some events, ticks or published statistics of one moment."""

    kind: str
    now: float
    items: list[Any]
    # The request's label, where these events begin in it, and how many it has.
    label: bytes | None = None
    start: int = 0
    total: int | None = None
    # What its events gave to pools: each an item's index, and the fields of a `Pooled`.
    pooled: Sequence[Any] = ()

    def encoded(self) -> bytes:
        return sealed(msgpack.packb(self))

    @classmethod
    def decoded(cls, blob: bytes, position: int) -> Self:
        what = f"journal record {position}"
        try:
            record = cls(*msgpack.unpackb(unsealed(blob, what)))
        except (ValueError, TypeError) as error:
            raise StoreError(f"{what} is damaged: {error}") from None
        if record.kind not in (APPLIED, REQUEST, TICK, STATS) or not isinstance(record.items, list):
            raise StoreError(f"{what} is damaged: it is of no known kind")
        return record

    def stream_of(self, item: Any) -> str:
        """The name of the stream that an item changes, which is empty if it changes none."""
        if self.kind == TICK:
            name = item
        elif self.kind == STATS:
            name = item[0]
        else:
            writes = type(item) is dict and item.get("type") != "stats"
            name = item.get("stream") if writes else None
        return name if type(name) is str else ""

    def gifts(self) -> dict[int, Pooled]:
        """What its items gave to pools, by their indices."""
        gifts = {index: Pooled(*fields) for index, *fields in self.pooled}
        return {
            index: Pooled(pool, given, watched and Watched(*watched), notice and Notice(*notice))
            for index, (pool, given, watched, notice) in gifts.items()
        }

    def perform(self, item: Any, core: Core, undo: Undo) -> Answer:
        if self.kind == TICK:
            return Answer({}, core.tick(item, self.now, undo))
        if self.kind == STATS:
            return Answer({}, [core.published_stats(item[0], item[1], undo)])
        return core.process(item, self.now, undo, admitted=self.kind == APPLIED)


def streams_named_in(damaged: bytes) -> set[str]:
    """The names that can still be made out in a record that does not decode."""
    names = set()
    for key in re.finditer(b"\xa6stream", damaged if isinstance(damaged, bytes) else b""):
        reader = msgpack.Unpacker(max_buffer_size=2048)
        reader.feed(damaged[key.end() : key.end() + 2048])
        with contextlib.suppress(ValueError, msgpack.UnpackException):
            if isinstance(name := reader.unpack(), str) and name and "\0" not in name:
                names.add(name)
    return names
