"""Forecasts and outcomes that have not met their partner yet."""

import math
from collections import OrderedDict, defaultdict
from dataclasses import dataclass

from streamuq._checks import finite
from streamuq._stored import State, count
from streamuq._undo import Undo
from streamuq.calibration.recipe import Recipe, recipes_state, restored_recipes
from streamuq.engine.events import Horizon, Id
from streamuq.engine.issued import Issued
from streamuq.engine.settings import Settings

# While more than this many forecasts wait, a new one keeps only what it must.
_FEW = 8


@dataclass(slots=True)
class Waiting:
    """What is known of one id: its forecasts by horizon, or else its outcome."""

    arrival: int
    since: float
    forecasts: dict[Horizon, Issued]
    outcome: float | None = None
    outcome_time: float | None = None


class Unpaired:
    """A stream's waiting forecasts and outcomes, by id.

    The oldest id expires once `max_waiting` newer ones have come, after `max_wait` seconds, or
    while more than `max_waiting_forecasts` wait over all ids and horizons.
    """

    __slots__ = ("_forecasts", "_settings", "arrivals", "entries")

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.entries: OrderedDict[Id, Waiting] = OrderedDict()
        self.arrivals = self._forecasts = 0

    @property
    def forecasts(self) -> int:
        return self._forecasts

    def enter(self, id: Id, now: float, undo: Undo) -> Waiting:
        """An id's entry, which is made if there is none."""
        entry = self.entries.get(id)
        if entry is None:
            undo.append((self._take_out, id, self.arrivals))
            entry = self.entries[id] = Waiting(self.arrivals, now, {})
            self.arrivals += 1
        return entry

    def hold(self, entry: Waiting, horizon: Horizon, issued: Issued, undo: Undo) -> None:
        replaced = entry.forecasts.get(horizon)
        undo.append((self._let_go, entry, horizon, replaced, self._forecasts))
        self._forecasts += replaced is None
        entry.forecasts[horizon] = issued
        if self._forecasts > _FEW:
            issued.shrink()

    def take(self, id: Id, undo: Undo) -> Waiting:
        entry = self.entries[id]
        undo.append((self._put_back, id, entry, self._forecasts))
        undo.afterwards(self._sort)
        del self.entries[id]
        self._forecasts -= len(entry.forecasts)
        if not self.entries:
            # This frees its tables.
            self.entries.clear()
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

    def deadline(self, now: float) -> float:
        """A moment until which, from `now` on, nothing expires."""
        oldest, longest = next(iter(self.entries.values()), None), self._settings.max_wait
        if self.has_expired(now):
            return -math.inf
        return math.inf if oldest is None or longest is None else oldest.since + longest

    def expire(self, now: float, undo: Undo) -> tuple[int, int]:
        """Give up the expired ids, and return how many forecasts and outcomes they had."""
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
        recipes: dict[Horizon, list[Recipe]] = defaultdict(list)
        for entry in self.entries.values():
            for horizon, issued in entry.forecasts.items():
                if issued.recipe:
                    recipes[horizon].append(issued.recipe)
        return {
            "arrivals": self.arrivals,
            "entries": entries,
            "recipes": [[horizon, recipes_state(own)] for horizon, own in recipes.items()],
        }

    def restore(self, state: State) -> None:
        self.arrivals = count(state["arrivals"])
        recipes = {h: iter(restored_recipes(own)) for h, own in state.get("recipes", ())}

        def restored(horizon: Horizon, issued: State) -> Issued:
            recipe = None if issued["prediction"] else next(recipes[horizon])
            return Issued.restored(issued, recipe, self._settings)

        for entry in state["entries"]:
            outcome, time = (entry[key] for key in ("outcome", "outcome_time"))
            self.entries[entry["id"]] = Waiting(
                count(entry["arrival"]),
                finite("a stored time", entry["since"]),
                {horizon: restored(horizon, issued) for horizon, issued in entry["forecasts"]},
                None if outcome is None else finite("a stored outcome", outcome),
                None if time is None else finite("a stored time", time),
            )
        self._forecasts = sum(len(entry.forecasts) for entry in self.entries.values())

    def _take_out(self, id: Id, arrivals: int) -> None:
        self.entries.pop(id, None)
        self.arrivals = arrivals

    def _let_go(self, entry: Waiting, horizon: Horizon, old: Issued | None, forecasts: int) -> None:
        self._forecasts = forecasts
        if old:
            entry.forecasts[horizon] = old
        else:
            entry.forecasts.pop(horizon, None)

    def _put_back(self, id: Id, entry: Waiting, forecasts: int) -> None:
        self.entries[id], self._forecasts = entry, forecasts

    def _sort(self) -> None:
        for id in sorted(self.entries, key=lambda id: self.entries[id].arrival):
            self.entries.move_to_end(id)
