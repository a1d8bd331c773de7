"""Forecasts and outcomes that have not met their partner yet."""

from collections import OrderedDict
from dataclasses import dataclass, field

from streamuq._checks import finite
from streamuq._stored import State, count
from streamuq._undo import Undo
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


class Unpaired:
    """The oldest id expires once `max_waiting` newer ones have come, after `max_wait` seconds, or
    while more than `max_waiting_forecasts` wait over all ids and horizons.
    """

    __slots__ = ("_forecasts", "_settings", "arrivals", "entries")

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.entries: OrderedDict[Id, Waiting] = OrderedDict()
        self.arrivals = self._forecasts = 0

    def enter(self, id: Id, now: float, undo: Undo) -> Waiting:
        entry = self.entries.get(id)
        if entry is None:
            undo.attributes(self)
            undo.entry(self.entries, id)
            entry = self.entries[id] = Waiting(self.arrivals, now)
            self.arrivals += 1
        return entry

    def hold(self, entry: Waiting, horizon: Horizon, issued: Issued, undo: Undo) -> None:
        undo.attributes(self)
        undo.entry(entry.forecasts, horizon)
        self._forecasts += horizon not in entry.forecasts
        entry.forecasts[horizon] = issued

    def take(self, id: Id, undo: Undo) -> Waiting:
        undo.attributes(self)
        undo.afterwards(self._sort)
        undo.entry(self.entries, id)
        entry = self.entries.pop(id)
        self._forecasts -= len(entry.forecasts)
        return entry

    def has_expired(self, now: float) -> bool:
        settings = self._settings
        for oldest in self.entries.values():
            return (
                self.arrivals - oldest.arrival > settings.max_waiting
                or self._forecasts > settings.most_waiting_forecasts
                or (settings.max_wait is not None and now - oldest.since > settings.max_wait)
            )
        return False

    def expire(self, now: float, undo: Undo) -> tuple[int, int]:
        """Returns how many forecasts and how many outcomes were given up."""
        forecasts = outcomes = 0
        while self.has_expired(now):
            oldest = self.take(next(iter(self.entries)), undo)
            forecasts += len(oldest.forecasts)
            outcomes += oldest.outcome is not None
        return forecasts, outcomes

    def counts(self) -> dict[str, int]:
        return {
            "waiting_forecasts": self._forecasts,
            "waiting_outcomes": sum(entry.outcome is not None for entry in self.entries.values()),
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

    def restore(self, state: State) -> None:
        self.arrivals = count(state["arrivals"])
        for entry in state["entries"]:
            outcome, time = (entry[key] for key in ("outcome", "outcome_time"))
            self.entries[entry["id"]] = Waiting(
                count(entry["arrival"]),
                finite("a stored time", entry["since"]),
                {
                    horizon: Issued.restored(issued, self._settings)
                    for horizon, issued in entry["forecasts"]
                },
                None if outcome is None else finite("a stored outcome", outcome),
                None if time is None else finite("a stored time", time),
            )
        self._forecasts = sum(len(entry.forecasts) for entry in self.entries.values())

    def _sort(self) -> None:
        for id in sorted(self.entries, key=lambda id: self.entries[id].arrival):
            self.entries.move_to_end(id)
