"""What is due for the streams that are in the store alone, a few at each turn."""

from collections.abc import Iterator

from streamuq.engine.core import Core
from streamuq.engine.events import Message
from streamuq.engine.stream import Stream
from streamuq.monitor.figures import HEADLINE
from streamuq.store.cards import Card
from streamuq.store.journal import Journal

_LOADED_PER_TURN, _SUMMARISED_PER_TURN = 50, 1000


class IdleUpkeep:
    """Lists the idle streams that are to be converted, woken or summarised.

    A name is taken off its list only once its work is done, so a failed turn loses none.
    """

    def __init__(self, core: Core, journal: Journal, outdated: list[str]) -> None:
        self._core, self._idle = core, journal.idle
        self._unsummarised = list(self._idle.cards)
        self._waking: list[str] = []
        self._outdated = outdated
        # Alerts that new settings turn off end at once after a reload, and else at the next event.
        self._withdraws = False

    @property
    def busy(self) -> bool:
        return bool(self._unsummarised or self._waking or self._outdated)

    @property
    def is_loading(self) -> bool:
        """Whether a stream that was idle at the start has yet to be summarised."""
        return bool(self._unsummarised)

    def tick(self, now: float) -> None:
        self._waking = self._waking or self._idle.maybe_overdue(now)

    def reloaded(self, outdated: list[str]) -> None:
        self._outdated, self._withdraws = outdated, True

    def converted(self, withdrawn: list[Message]) -> dict[str, Stream]:
        """Copies of some streams whose settings have changed. Store them, then call `stored`."""
        streams = {}
        for name in self._outdated[-_LOADED_PER_TURN:]:
            if loaded := self._core.find(name):
                streams[name] = copy = self._core.new_stream(name, loaded.state())
                if self._withdraws:
                    copy.alerting.withdraw(False, withdrawn)
        return streams

    def stored(self) -> None:
        del self._outdated[-_LOADED_PER_TURN:]

    def overdue(self, now: float) -> list[str]:
        """Load some streams whose deadline has passed. What is missed is found at the next tick."""
        names = self._waking[-_LOADED_PER_TURN:]
        del self._waking[-_LOADED_PER_TURN:]
        return [name for name in names if (s := self._core.find(name)) and s.is_overdue(now)]

    def summaries(self) -> list[Message]:
        """After a start, some streams' headline figures, in the form of their `stats`."""
        names = self._unsummarised[-_SUMMARISED_PER_TURN:]
        del self._unsummarised[-_SUMMARISED_PER_TURN:]
        return [summary for name in names for summary in self._summaries(name)]

    def _summaries(self, name: str) -> Iterator[Message]:
        if stream := self._core.streams.get(name):
            self._core.note_change(name, stream.tracks)
        elif encoded := self._idle.cards.get(name):
            card, level = Card.decoded(encoded), self._core.profile.of(name).coverage
            for horizon, n, pairs, warming_up, headline in card.windows:
                yield {
                    "type": "stats",
                    "stream": name,
                    "horizon": horizon,
                    "n": n,
                    "pairs": pairs,
                    "warming_up": warming_up,
                    "coverage_level": level,
                    "recent": dict(zip(HEADLINE, headline, strict=True)),
                    "alerts": card.firing,
                }
