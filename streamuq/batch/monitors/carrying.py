"""What the monitors carry from one block of a table to the next."""

from dataclasses import dataclass, replace

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.columns.arrays import Arrays, Objects
from streamuq.columns.grouping import count_before, in_order
from streamuq.schedule.events import Events


@dataclass
class Cases(Arrays):
    """Forecasts that have an outcome: their numbers, their windows' sizes, rows and inputs."""

    row: Ints
    issued_from: Floats
    rows: Floats
    features: Objects | None
    members: Floats | None


class WaitingCases:
    """The cases whose outcomes are still to come."""

    def __init__(self) -> None:
        self._cases: list[Cases] = []

    def with_new(self, new: Cases, events: Events) -> tuple[Cases, Ints]:
        """The waiting cases with a block's new ones, and each event's place among them."""
        cases = Cases.joined([*self._cases, new])
        order = np.append(in_order(cases.row), 0)
        return cases, order[cases.row[order[:-1]].searchsorted(events.row)]

    def keep(self, cases: Cases, settled: Ints) -> None:
        """Hold on to all but those at some places."""
        self._cases = [cases.take(np.delete(np.arange(len(cases)), settled))]


class LearnedPairs:
    """The latest pairs of every track, as their outcomes' events, one track after another.

    `remembered` says for each track how many are kept for the next block.
    """

    def __init__(self, remembered: Ints) -> None:
        self._remembered, self._kept = remembered, list[Events]()
        # By track: how many it has learned, and the place in `events` that its first would have.
        self.counts, self.origins = np.zeros((2, len(remembered)), np.int64)
        self.events: Events

    def take(self, events: Events) -> Ints:
        """Add a block's pairs. Returns how many its track has learned after each event."""
        is_pair = ~events.is_forecast
        learned: Ints = self.counts[events.track] + count_before(is_pair, events.track) + is_pair
        new = replace(events, members=None, features=None, quantiles=None).take(is_pair)
        pairs = Events.joined([*self._kept, new])
        self.events = pairs = pairs.take(in_order(pairs.track))
        self.counts += np.bincount(new.track, minlength=len(self.counts))
        ends = np.bincount(pairs.track, minlength=len(self.counts)).cumsum()
        self.origins = ends - self.counts
        self._kept = [pairs.take(np.arange(len(pairs)) >= (ends - self._remembered)[pairs.track])]
        return learned
