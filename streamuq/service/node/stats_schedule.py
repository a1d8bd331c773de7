"""When statistics are published, and when their costly figures are refreshed."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

from streamuq.engine.core import Core
from streamuq.engine.events import Horizon

Key = tuple[str, Horizon]
# So that a round over many streams is spread between requests.
_PER_TURN = 20
# The worker rests this many times as long as it worked.
_REST = 4


class StatsSchedule:
    """Decides whose `stats` are published.

    Each `interval`, the windows that changed are due. A worker refreshes them at its own pace. A
    refresh counts as a change, so the last message of a stream that has gone quiet is current.
    """

    def __init__(self, core: Core, interval: float) -> None:
        self._core, self._interval = core, interval
        self._worker = ThreadPoolExecutor(1, "streamuq-analysis")
        self._due: dict[Key, None] = {}
        self._stale: dict[Key, None] = {}
        self._running: tuple[Key, float, Future[object]] | None = None
        self._next_round = self._rest_until = 0.0
        self._changed: dict[Key, None] = {}
        self._rounds = 0

    @property
    def busy(self) -> bool:
        return bool(self._due or self._stale or self._running)

    @property
    def is_loading(self) -> bool:
        """Whether a window that was there at the start has yet to be published."""
        return bool(self._due if self._rounds == 1 else not self._rounds and self._changed)

    def start(self) -> None:
        """Follow the core's changes, beginning with all that it holds."""
        streams = self._core.streams.items()
        self._changed = {(name, h): None for name, each in streams for h in each.tracks}
        self._core.changed = self._changed

    def take(self, names: list[str]) -> list[Key]:
        """The windows of these streams that are due, now or later. They are not refreshed."""
        due = []
        for key in [(name, h) for name in names for h in self._core.streams[name].tracks]:
            if key in self._due or key in self._changed:
                due.append(key)
            for keys in (self._due, self._changed, self._stale):
                keys.pop(key, None)
        return due

    def set_interval(self, interval: float) -> None:
        self._next_round += interval - self._interval
        self._interval = interval

    def due(self) -> list[Key]:
        now = time.monotonic()
        if now >= self._next_round and not self._due:
            self._due = self._changed.copy()
            self._changed.clear()
            self._next_round, self._rounds = now + self._interval, self._rounds + 1
        keys = []
        for key in list(islice(self._due, _PER_TURN)):
            del self._due[key]
            if track := self._core.track(*key):
                keys.append(key)
                if track.statistics.is_analysis_stale:
                    self._stale[key] = None
        self._refresh(now)
        return keys

    def _refresh(self, now: float) -> None:
        if self._running and self._running[2].done():
            key, started, _ = self._running
            self._changed[key] = None
            self._running, self._rest_until = None, now + _REST * (now - started)
        while self._stale and not self._running and now >= self._rest_until:
            key = next(iter(self._stale))
            del self._stale[key]
            track = self._core.track(*key)
            if track and (analysis := track.statistics.stale_analysis()):
                self._running = key, now, self._worker.submit(analysis.run)
            elif track:
                # A query has refreshed it since it was published.
                self._changed[key] = None

    def close(self) -> None:
        self._worker.shutdown()
