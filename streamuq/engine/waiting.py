"""Forecasts and outcomes that have not met their partner yet."""

from collections import OrderedDict
from dataclasses import dataclass, field

from streamuq._checks import finite
from streamuq._stored import State, count
from streamuq.engine.events import Horizon, Id
from streamuq.engine.issued import Issued
from streamuq.engine.settings import Settings


@dataclass(slots=True)
class Waiting:
    """What is known of one id: its forecasts by horizon, or else its outcome."""

    arrival: int
    since: float
    forecasts: dict[Horizon, Issued] = field(default_factory=dict)
    outcome: float | None = None
    outcome_time: float | None = None


class WaitingRoom:
    """An id expires once `max_waiting` newer ones have come, or after `max_wait` seconds."""

    __slots__ = ("_max_wait", "_max_waiting", "arrivals", "entries")

    def __init__(self, max_waiting: int, max_wait: float | None) -> None:
        self._max_waiting, self._max_wait = max_waiting, max_wait
        self.entries: OrderedDict[Id, Waiting] = OrderedDict()
        self.arrivals = 0

    def enter(self, id: Id, now: float) -> Waiting:
        entry = self.entries.get(id)
        if entry is None:
            entry = self.entries[id] = Waiting(self.arrivals, now)
            self.arrivals += 1
        return entry

    def has_expired(self, now: float) -> bool:
        for oldest in self.entries.values():
            timed_out = self._max_wait is not None and now - oldest.since > self._max_wait
            return timed_out or self.arrivals - oldest.arrival > self._max_waiting
        return False

    def expire(self, now: float) -> tuple[int, int]:
        """Returns how many forecasts and how many outcomes were given up."""
        forecasts = outcomes = 0
        while self.has_expired(now):
            _, oldest = self.entries.popitem(last=False)
            forecasts += len(oldest.forecasts)
            outcomes += oldest.outcome is not None
        return forecasts, outcomes

    def counts(self) -> dict[str, int]:
        entries = self.entries.values()
        return {
            "waiting_forecasts": sum(len(entry.forecasts) for entry in entries),
            "waiting_outcomes": sum(entry.outcome is not None for entry in entries),
        }

    def state(self) -> State:
        entries = [
            {
                "id": id,
                "arrival": entry.arrival,
                "since": entry.since,
                "forecasts": [[h, issued.state()] for h, issued in entry.forecasts.items()],
                "outcome": entry.outcome,
                "outcome_time": entry.outcome_time,
            }
            for id, entry in self.entries.items()
        ]
        return {"arrivals": self.arrivals, "entries": entries}

    def restore(self, state: State, settings: Settings) -> None:
        self.arrivals = count(state["arrivals"])
        for entry in state["entries"]:
            outcome, time = (entry[key] for key in ("outcome", "outcome_time"))
            self.entries[entry["id"]] = Waiting(
                count(entry["arrival"]),
                finite("a stored time", entry["since"]),
                {
                    horizon: Issued.restored(issued, settings)
                    for horizon, issued in entry["forecasts"]
                },
                None if outcome is None else finite("a stored outcome", outcome),
                None if time is None else finite("a stored time", time),
            )
