"""How many ids an engine would be waiting for at each of a table's events."""

import numpy as np

from streamuq._checks import Bools, Ints
from streamuq.columns.grouping import count_before, in_order
from streamuq.schedule.events import Events

_STREAM_SHIFT = 36


class WaitingIds:
    """Counts each stream's waiting ids.

    An id that gets no outcome expires once `max_waiting` newer ones of its stream have come.
    """

    def __init__(self, streams: int, max_waiting: int) -> None:
        self._max_waiting = max_waiting
        # By stream: the ids that have come, those that have left, and the forecasts that expired.
        self._arrived, self._left, self._expired = np.zeros((3, streams), np.int64)
        # The waiting ids that will get no outcome: their `_key`, rising, and their forecasts.
        self._keys, self._forecasts = np.empty((2, 0), np.int64)

    def are_alone(self, events: Events) -> Bools:
        """Take the next block. Returns for each event whether its id is the only one that waits."""
        stream, streams = events.stream, len(self._arrived)
        opens = events.is_forecast & (events.id_rows > 0)
        closes = ~events.is_forecast & events.is_sent
        arrived = self._arrived[stream] + count_before(opens, stream)
        lost = opens & np.isnan(events.outcome)
        keys = np.append(self._keys, _key(stream[lost], arrived[lost]))
        order = in_order(keys)
        self._keys, self._forecasts = (
            keys[order],
            np.append(self._forecasts, events.id_rows[lost])[order],
        )
        expired = self._keys.searchsorted(_key(stream, arrived - self._max_waiting))
        expired -= self._keys.searchsorted(_key(stream, 0))
        left = self._left[stream] + count_before(closes, stream) + expired
        self._arrived += np.bincount(stream[opens], minlength=streams)
        self._left += np.bincount(stream[closes], minlength=streams)
        self._drop_expired()
        is_alone: Bools = arrived + opens - left == 1
        return is_alone

    def counts(self, stream: int) -> dict[str, int]:
        """What `stats` says of a stream's forecasts once all outcomes have come."""
        start, end = self._keys.searchsorted(_key(np.array([stream, stream + 1]), 0))
        return {
            "waiting_forecasts": int(self._forecasts[start:end].sum()),
            "waiting_outcomes": 0,
            "expired_forecasts": int(self._expired[stream]),
        }

    def _drop_expired(self) -> None:
        stream = self._keys >> _STREAM_SHIFT
        gone = self._keys < _key(stream, self._arrived[stream] - self._max_waiting)
        np.add.at(self._left, stream[gone], 1)
        np.add.at(self._expired, stream[gone], self._forecasts[gone])
        self._keys, self._forecasts = self._keys[~gone], self._forecasts[~gone]


def _key(stream: Ints, arrival: Ints | int) -> Ints:
    """One number that orders ids by stream, and then by arrival."""
    key: Ints = stream << _STREAM_SHIFT | np.maximum(arrival, 0)
    return key
