"""Which streams leave memory: those that were used longest ago, while all exceed the limit."""

from collections import OrderedDict
from typing import NamedTuple

from streamuq.engine.core import Core
from streamuq.engine.stream import Stream
from streamuq.store.journal import Journal

# Bytes in memory: for each window, for each byte of the last snapshot, and for what came since.
_WINDOW, _PER_STORED, _PAIR, _WAITING = 5000, 1.1, 350, 5000
_PAIRS_UNTIL_FULL = 1000
# Streams leave some at a time, since each time costs a commit.
_SHARE_FREED, _MOST_FREED = 0.05, 2**19
# More than a turn can bring in.
_MOST_LEAVING = 2000


class _Measure(NamedTuple):
    stored: int
    pairs: int
    waiting: int


class MemoryLimit:
    """Sizes are estimates. Each snapshot and each load corrects them."""

    def __init__(self, core: Core, journal: Journal, limit: int | None) -> None:
        self._core, self._journal, self.limit = core, journal, limit
        self._sizes: OrderedDict[str, tuple[int, _Measure]] = OrderedDict()
        self.used = 0

    @property
    def is_exceeded(self) -> bool:
        return self.limit is not None and self.used > self.limit

    def surplus(self) -> list[str]:
        """The streams that should leave now."""
        if self.limit is None:
            return []
        self._follow_use()
        names, used = list[str](), self.used
        if used > self.limit:
            enough = self.limit - min(_SHARE_FREED * self.limit, _MOST_FREED)
            for name, (size, _) in self._sizes.items():
                if used <= enough or len(names) == _MOST_LEAVING:
                    break
                names.append(name)
                used -= size
        return names

    def forget(self, names: list[str]) -> None:
        for name in names:
            self.used -= self._sizes.pop(name)[0]

    def _follow_use(self) -> None:
        for name in self._journal.take_used():
            before, measure = self._sizes.pop(name, (0, None))
            self.used -= before
            if stream := self._core.streams.get(name):
                entry = self._sizes[name] = _estimate(
                    stream, self._journal.sizes.get(name, 0), measure
                )
                self.used += entry[0]


def _estimate(stream: Stream, stored: int, earlier: _Measure | None) -> tuple[int, _Measure]:
    """Also returns the stream's measure at about its last snapshot."""
    tracks, waiting = stream.tracks.values(), stream.waiting.forecasts
    pairs = sum(track.statistics.pairs for track in tracks)
    if not earlier or earlier.stored != stored:
        earlier = _Measure(stored, pairs, waiting) if stored else _Measure(0, 0, 0)
    grown = _PAIR * min(max(pairs - earlier.pairs, 0), _PAIRS_UNTIL_FULL * len(tracks))
    grown += _WAITING * max(waiting - earlier.waiting, 0)
    return int(_WINDOW * max(len(tracks), 1) + _PER_STORED * stored + grown), earlier
