"""Outcomes as they stood: each with its value when it became known, and then its revisions.

A timeline's outcomes have their latest values, which are for scoring. Whatever learns from them
takes its blocks through `Revisions` first.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamuq.columns.grouping import in_order
from streamuq.files.conversion import objects
from streamuq.files.histories import History
from streamuq.files.records import Timing
from streamuq.schedule.events import Events


class Revisions:
    """Puts outcomes back as they stood at the time, and adds their revisions as events.

    Give it all of a timeline's blocks in turn. It holds the revisions that are yet to come.
    """

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.pending: list[Events] = []

    def as_released(self, events: Events) -> Events:
        """The block with the values of its own time, and with the revisions that fall into it.

        An outcome or a revision has as its `releases` those still to come. Forecasts keep their
        latest outcomes.
        """
        if events.releases is None or not len(events):
            return events
        if not self._timing.has_revisions:
            return replace(events, releases=None)
        events, new = _without_later_values(events)
        pending = Events.joined([*self.pending, new])
        is_due = pending.moment <= events.moment[-1]
        self.pending = [pending.take(~is_due)]
        # A forecast knows what was released at its very moment, so the revisions come first.
        return _by_moment(Events.joined([pending.take(is_due), events]))


def as_released(blocks: Iterable[Events], timing: Timing) -> Iterator[Events]:
    """The blocks as a live producer would send them, and last the revisions after them all."""
    revisions = Revisions(timing)
    yield from map(revisions.as_released, blocks)
    yield from map(_by_moment, filter(len, revisions.pending))


def _by_moment(events: Events) -> Events:
    return events.take(in_order(events.moment))


def _without_later_values(events: Events) -> tuple[Events, Events]:
    """The events with their outcomes as first known, and an event for each later value."""
    assert events.releases is not None
    outcomes, to_come = events.outcome.copy(), objects([()] * len(events))
    places, later, rests = list[int](), list[tuple[float, float]](), list[History]()
    for place in np.flatnonzero(~events.is_forecast).tolist():
        history, known = events.releases[place], events.known.item(place)
        count = sum(released <= known for released, _ in history)
        outcomes[place], to_come[place] = history[count - 1][1], history[count:]
        places += [place] * (len(history) - count)
        later += history[count:]
        rests += (history[done + 1 :] for done in range(count, len(history)))
    revisions = events.take(np.array(places, np.int64))
    revisions.moment, revisions.outcome = np.array(later, np.float64).reshape(-1, 2).T
    revisions.releases = objects(rests)
    return replace(events, outcome=outcomes, releases=to_come), revisions
