"""One event's dealings with the pool of its stream."""

from collections.abc import Mapping
from typing import Any

from streamuq.archive.window import Window
from streamuq.calibration.pool.cases import correction
from streamuq.calibration.pool.loans import Loan
from streamuq.calibration.pool.pool import Pool
from streamuq.distributions import Prediction, unchecked
from streamuq.engine.events import Horizon
from streamuq.engine.recent_ids import Entry
from streamuq.engine.track import Track


def _windows(tracks: Mapping[Horizon, Track]) -> dict[Horizon, Window]:
    return {horizon: track.learner.window for horizon, track in tracks.items()}


class Sharing:
    """Borrows from a pool for one event, and collects the `cases` to add once it has applied."""

    def __init__(self, pool: Pool, stream: str, tracks: Mapping[Horizon, Track]) -> None:
        self._pool, self._stream, self._tracks = pool, stream, tracks
        self.cases: list[list[float]] = []

    def borrow(self, forecast: float, horizon: Horizon) -> Loan | None:
        return self._pool.lend(forecast, horizon, _windows(self._tracks))

    def give(self, pair: tuple[float, float], horizon: Horizon, issued: Prediction | None) -> None:
        known: Any = issued and unchecked.memo(issued).get("pool")
        if case := self._pool.case(self._stream, horizon, pair, known, _windows(self._tracks)):
            self.cases.append(case)

    def correct(self, horizon: Horizon, entry: Entry, outcome: float | None) -> None:
        """Note that a pair is about to be revised to `outcome`, or retracted."""
        pair = entry.forecast, entry.outcome
        self.cases.append(correction(self._stream, horizon, pair, outcome))
