"""From blocks of events to tracks, with each window carried from one block to the next."""

import numpy as np

from streamuq._checks import Ints
from streamuq.archive.window import FORECAST, OUTCOME, TICKET
from streamuq.columns.grouping import grown, in_order, starts
from streamuq.driver.tracks import Tracks
from streamuq.schedule.events import Events


class CarriedWindows:
    """The last `size` pairs of every track, one track after another."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._pairs, self._track = np.empty((0, 4)), np.empty(0, np.int64)
        self._added = np.empty(0, np.int64)
        # The codes of all that have had a forecast.
        self.tracks: set[int] = set()

    def tracks_of(self, events: Events) -> tuple[Tracks, Ints]:
        """The block's tracks; and for each of their forecasts, its place among the block's."""
        self._added = grown(self._added, int(events.track.max()) + 1, 0)
        order = in_order(events.track)
        track, is_forecast = events.track[order], events.is_forecast[order]
        issued, learned = order[is_forecast], order[~is_forecast]
        new, new_track = np.zeros((len(learned), 4)), track[~is_forecast]
        new[:, FORECAST], new[:, OUTCOME] = events.forecast[learned], events.outcome[learned]
        counts = np.bincount(new_track, minlength=len(self._added))
        before = counts.cumsum() - counts
        new[:, TICKET] = np.arange(len(new)) + (self._added - before)[new_track]
        self._added += counts

        pairs, pair_track = new, new_track
        if len(self._track):
            places = self._track.searchsorted(new_track, "right")
            pairs = np.insert(self._pairs, places, new, axis=0)
            pair_track = np.insert(self._track, places, new_track)
        issuing = track[is_forecast]
        known = (~is_forecast).cumsum()[is_forecast] + self._track.searchsorted(issuing, "right")
        firsts = np.flatnonzero(starts(issuing))
        self.tracks.update(issuing[firsts].tolist())
        tracks = Tracks(
            np.append(firsts, len(issuing)),
            np.append(pair_track.searchsorted(issuing[firsts]), len(pairs)),
            pairs,
            events.forecast[issued],
            events.outcome[issued],
            known,
        )
        kept = pairs[:, TICKET] >= self._added[pair_track] - self._size
        self._pairs, self._track = pairs[kept], pair_track[kept]
        return tracks, (events.is_forecast.cumsum() - 1)[issued]
