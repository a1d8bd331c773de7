"""Which streams leave memory: those that were used longest ago, while all exceed the limit.

A large stream that is in use stays even so, or each of its events would load and write all of it.
"""

import logging
import math
from collections import OrderedDict
from typing import NamedTuple

from streamuq.engine.core import Core
from streamuq.engine.stream import Stream
from streamuq.store.journal import Journal

log = logging.getLogger("streamuq")
# Bytes in memory: for each window, for each byte of the last snapshot, and for what came since.
_WINDOW, _PER_STORED, _PAIR, _WAITING = 5000, 1.1, 350, 5000
_PAIRS_UNTIL_FULL = 1000
# Streams leave some at a time, since each time costs a commit.
_SHARE_FREED, _MOST_FREED = 0.05, 2**19
# More than a turn can bring in.
_MOST_LEAVING = 2000
# A stream of this size is large, and it is in use for this long after anything has changed it.
_LARGE, _SECONDS_IN_USE = 2**18, 60.0
# The large streams in use are kept, the latest first, until they pass this size together.
_MOST_KEPT = 64 * 2**20


class _Measure(NamedTuple):
    """A stream's stored size, and its pairs and waiting forecasts at about that time."""

    stored: int
    pairs: int
    waiting: int


class _Use(NamedTuple):
    """When a stream was last used, and its estimated bytes."""

    time: float
    size: int


class MemoryLimit:
    """Chooses the streams that leave. Sizes are estimates, which each snapshot and load corrects.

    `warning` says that the limit has proved too small, from then until the limit changes.
    """

    def __init__(self, core: Core, journal: Journal, limit: int | None) -> None:
        self._core, self._journal, self._limit = core, journal, limit
        self._sizes: OrderedDict[str, tuple[int, _Measure]] = OrderedDict()
        # The large streams in use, in memory or not, with the latest last.
        self._in_use: OrderedDict[str, _Use] = OrderedDict()
        self._used = self._kept_bytes = self._most_needed = 0
        self.warning: str | None = None

    @property
    def is_exceeded(self) -> bool:
        """Whether more is in memory than may stay."""
        return self._used > self._allowed

    @property
    def _allowed(self) -> float:
        if self._limit is None:
            return math.inf
        # The kept streams must not push every other out after each of its events.
        return max(self._limit, self._kept_bytes + self._limit // 2)

    def set_limit(self, limit: int | None) -> None:
        if limit != self._limit:
            self._limit, self._most_needed, self.warning = limit, 0, None

    def surplus(self, now: float) -> list[str]:
        """The streams that should leave now."""
        if self._limit is None:
            return []
        has_returned = self._follow_use(now)
        kept = self._keep() if self._used > self._limit else set()
        if has_returned or (kept and self._kept_bytes > self._limit):
            self._warn(self._limit)
        names, used = list[str](), self._used
        if self.is_exceeded:
            enough = self._allowed - min(_SHARE_FREED * self._limit, _MOST_FREED)
            for name, (size, _) in self._sizes.items():
                if used <= enough or len(names) == _MOST_LEAVING:
                    break
                if name not in kept:
                    names.append(name)
                    used -= size
        return names

    def forget(self, names: list[str]) -> None:
        for name in names:
            self._used -= self._sizes.pop(name)[0]

    def _follow_use(self, now: float) -> bool:
        """Update the sizes. Returns whether a large stream that left while in use is back."""
        # The clock may also be set back.
        while self._in_use and abs(now - next(iter(self._in_use.values())).time) > _SECONDS_IN_USE:
            self._in_use.popitem(last=False)
        has_returned = False
        for name in self._journal.take_used():
            before, measure = self._sizes.pop(name, (0, None))
            self._used -= before
            if stream := self._core.streams.get(name):
                size, measure = _estimate(stream, self._journal.sizes.get(name, 0), measure)
                self._sizes[name] = size, measure
                self._used += size
                if self._in_use.pop(name, None) and not before:
                    has_returned = True
                if size >= _LARGE:
                    self._in_use[name] = _Use(now, size)
            elif not self._core.has(name):
                self._in_use.pop(name, None)
        return has_returned

    def _keep(self) -> set[str]:
        """Choose the streams that stay, whatever the limit."""
        kept, self._kept_bytes = set[str](), 0
        for name, use in reversed(self._in_use.items()):
            if self._kept_bytes >= _MOST_KEPT:
                break
            if name in self._sizes:
                kept.add(name)
                self._kept_bytes += use.size
        return kept

    def _warn(self, limit: int) -> None:
        needed = math.ceil(sum(use.size for use in self._in_use.values()) / 2**20)
        if needed <= self._most_needed:
            return
        is_first, self._most_needed = self.warning is None, needed
        largest = max(self._in_use, key=lambda name: self._in_use[name].size)
        self.warning = (
            f"stream_megabytes = {limit / 2**20:.10g} is too small: large streams that were in use "
            f"together, such as {largest!r}, took {needed:,} MiB; raise it"
        )
        if is_first:
            log.warning("the memory limit is too small", extra={"details": {"cause": self.warning}})


def _estimate(stream: Stream, stored: int, earlier: _Measure | None) -> tuple[int, _Measure]:
    """A stream's estimated bytes in memory, and its measure at about its last snapshot."""
    tracks, waiting = stream.tracks.values(), stream.waiting.forecasts
    pairs = sum(track.statistics.pairs for track in tracks)
    if not earlier or earlier.stored != stored:
        earlier = _Measure(stored, pairs, waiting) if stored else _Measure(0, 0, 0)
    grown = _PAIR * min(max(pairs - earlier.pairs, 0), _PAIRS_UNTIL_FULL * len(tracks))
    grown += _WAITING * max(waiting - earlier.waiting, 0)
    return int(_WINDOW * max(len(tracks), 1) + _PER_STORED * stored + grown), earlier
