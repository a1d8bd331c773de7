"""What a daily job with `cumulative` keeps of a stream's rows, to add them up across calls."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from streamuq._stored import State
from streamuq.daily.entries import restored_row, row_state
from streamuq.daily.keys import Key, Rows
from streamuq.engine.events import Id
from streamuq.files.records import Record
from streamuq.schedule.run_sums import added_in_turn


class Reach(NamedTuple):
    """The times that one sum covers."""

    first: float
    last: float
    times: int


class Addends:
    """The parts of a stream's sums, as the tables gave them. The stream learns only the sums."""

    def __init__(self) -> None:
        # The rows of the runs that may yet be sent again or continued, by issue time.
        self.runs: dict[float, Rows] = {}
        self.reaches: dict[Id, Reach] = {}
        self._outcomes: dict[float, float] = {}

    def take_outcomes(self, outcomes: Mapping[float, float]) -> list[Id]:
        """Note outcomes by their times, and return the ids of the sums that they change."""
        changed = sorted(time for time, new in outcomes.items() if self._outcomes.get(time) != new)
        self._outcomes |= outcomes
        return [id for id, reach in self.reaches.items() if _within(changed, reach)]

    def covered(self, times: Iterable[float]) -> set[float]:
        """Those of the times that are part of a sum."""
        rising = sorted(times)
        return {time for reach in self.reaches.values() for time in _within(rising, reach)}

    def sums(self, ids: Iterable[Id]) -> dict[Id, float]:
        """The summed outcome of each of these ids whose parts are all there."""
        rising, sums = sorted(self._outcomes), {}
        for id in ids:
            if len(times := _within(rising, self.reaches[id])) == self.reaches[id].times:
                sums[id] = added_in_turn([self._outcomes[time] for time in times])
        return sums

    def forget(self, key: Key, id: Id) -> None:
        """Take out a row whose dates were wrong."""
        self.reaches.pop(id, None)
        self._outcomes.pop(key.target or 0.0, None)
        for rows in self.runs.values():
            rows.pop(key, None)

    def keep_only(self, keys: Collection[Key], oldest: float) -> None:
        """Keep the runs with one of these rows, and the sums that end at `oldest` or later."""
        self.runs = {at: rows for at, rows in self.runs.items() if any(k in keys for k in rows)}
        self.reaches = {id: reach for id, reach in self.reaches.items() if reach.last >= oldest}
        first = min((reach.first for reach in self.reaches.values()), default=oldest)
        self._outcomes = {time: value for time, value in self._outcomes.items() if time >= first}

    def state(self) -> State:
        return {
            "runs": [[at, [row_state(*row) for row in r.items()]] for at, r in self.runs.items()],
            "reaches": [[id, *reach] for id, reach in self.reaches.items()],
            "outcomes": list(self._outcomes.items()),
        }

    def restore(self, stream: str, state: State) -> None:
        self.runs = {
            at: dict[Key, Record](restored_row(stream, row) for row in rows)
            for at, rows in state["runs"]
        }
        self.reaches = {id: Reach(*fields) for id, *fields in state["reaches"]}
        self._outcomes = dict(state["outcomes"])


def _within(rising: list[float], reach: Reach) -> list[float]:
    return rising[bisect_left(rising, reach.first) : bisect_right(rising, reach.last)]
