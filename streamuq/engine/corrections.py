"""Revising or retracting an id's pairs, in all that has learned from them."""

from collections.abc import Mapping

from streamuq._undo import Undo
from streamuq.engine.alerting import Alerting
from streamuq.engine.events import Horizon, Id, Message
from streamuq.engine.recent_ids import Entry
from streamuq.engine.sharing import Sharing
from streamuq.engine.track import Track
from streamuq.monitor.inputs.bad_data import Observation


class Corrections:
    """One event's changes to a stream's windows, its pool and its check of the data."""

    def __init__(
        self,
        tracks: Mapping[Horizon, Track],
        alerting: Alerting,
        sharing: Sharing | None,
        undo: Undo,
    ) -> None:
        self._tracks, self._alerting, self._sharing, self._undo = tracks, alerting, sharing, undo

    def revise(self, id: Id, outcome: float, draw: float, news: list[Message]) -> None:
        """Give a remembered id another outcome. `draw` randomises its PIT."""
        track, entry = self._announce(id, outcome)[0]
        observed = Observation(id, track.time_of(entry.ticket), entry.forecast, outcome)
        for track in self._tracks.values():
            track.revise(id, outcome, draw, self._undo)
        self._alerting.check_revision(observed, news, self._undo)

    def retract(self, id: Id) -> bool:
        """Take out an id's pairs. Returns whether it had any."""
        self._announce(id, None)
        return sum(track.retract(id, self._undo) for track in self._tracks.values()) > 0

    def _announce(self, id: Id, outcome: float | None) -> list[tuple[Track, Entry]]:
        """Tell the pool and the check of the data that an id's pairs are about to change."""
        tracks = self._tracks
        held = {at: entry for at, track in tracks.items() if (entry := track.recent_ids.get(id))}
        if self._sharing:
            self._sharing.correct(held, outcome, self._undo)
        self._alerting.bad_data.forget([(e.forecast, e.outcome) for e in held.values()], self._undo)
        return [(tracks[horizon], entry) for horizon, entry in held.items()]
