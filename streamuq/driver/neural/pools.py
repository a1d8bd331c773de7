"""The distributions of a table's forecasts under `neural`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq.calibration.pool.examples import code, horizon_code
from streamuq.columns.grouping import groups
from streamuq.distributions.tailed_steps import ROW
from streamuq.driver.neural.counting import counted_before
from streamuq.driver.neural.given import GivenColumns, given_columns
from streamuq.driver.threads import run_pieces
from streamuq.engine.settings import Settings
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import sequence_kernel as kinds
from streamuq.methods.neural.context import Context
from streamuq.methods.neural.given import Names
from streamuq.methods.neural.memory import StreamMemory
from streamuq.methods.neural.pool_model import PoolModel
from streamuq.methods.neural.sequences import PoolEvents, PoolRun
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline


def _codes(code_of: Callable[[Any], float], names: Sequence[Any]) -> Floats:
    return np.array([*map(code_of, names)], np.float64)


def _grouped(streams: list[int], settings: Sequence[Settings]) -> list[dict[int, list[int]]]:
    """The tracks by their `streams`, for each pool of `neural` and each of its lone tracks."""
    found: dict[str | int, dict[int, list[int]]] = defaultdict(dict)
    for track, stream in enumerate(streams):
        if (own := settings[stream]).is_neural:
            found[own.pool or track].setdefault(stream, []).append(track)
    return [*found.values()]


class NeuralPools:
    """Predicts a table's forecasts under `neural`, pool by pool.

    Give it all of a timeline's blocks in turn, as released. `settings` are the streams'. A group is
    a pool, or a track that is alone. Its events are taken in order by one thread.
    """

    def __init__(
        self, timeline: Timeline, settings: Sequence[Settings], wants_details: bool
    ) -> None:
        self._timeline, self._settings, self._wants_details = timeline, settings, wants_details
        streams, horizons = np.array(timeline.tracks.values, np.int64).reshape(-1, 2).T
        count, labels = len(streams), timeline.labels
        is_pooled = np.array([own.is_pooled for own in settings], bool)[streams]
        # By track, as a basis has them. They are 0 for a window that is alone.
        self._stream_codes = np.where(is_pooled, _codes(code, labels.streams.values)[streams], 0)
        self._horizon_codes = np.where(
            is_pooled, _codes(horizon_code, labels.horizons.values)[horizons], 0
        )
        # By group, the tracks of each stream's memory. By track, its group or -1, and its memory.
        self._tracks = _grouped(streams.tolist(), settings)
        self._group, self._memory = np.full(count, -1), np.zeros(count, np.int64)
        for group, memories in enumerate(self._tracks):
            tracks, sizes = [*chain(*memories.values())], [*map(len, memories.values())]
            self._group[tracks], self._memory[tracks] = group, np.arange(len(sizes)).repeat(sizes)
        served = self._group >= 0
        self._to_come = np.bincount(self._group[served], timeline.track_sizes[served])
        self._issued, self._learned = np.zeros((2, count), np.int64)
        # By row, the tickets of the pairs that will be revised.
        self._tickets: dict[int, int] = {}
        self._runs: dict[int, PoolRun] = {}
        self._names: dict[tuple[int, int], Names] = defaultdict(Names)
        self._details: dict[int, dict[str, Any]] = {}

    def distributions(self, events: Events, threads: int, report: Callable[[int], None]) -> Floats:
        """A `Tailed` row for each forecast. Those of other methods hold nothing."""
        rows = np.empty((np.count_nonzero(events.is_forecast), ROW))
        places, is_served = events.is_forecast.cumsum() - 1, self._group[events.track] >= 0
        if not is_served.all():
            events, places = events.take(is_served), places[is_served]
        if not self._wants_details and self._to_come.sum() == events.is_forecast.sum() > 0:
            # Nothing will ask what the outcomes after the table's last forecast have taught.
            used = slice(len(events) - int(events.is_forecast[::-1].argmax()))
            events, places = events.take(used), places[used]
        events = events.without_negative_zeros()
        given = given_columns(events, self._timeline.labels.members)
        heads, is_known = self._heads(events)
        kind = np.where(np.isnan(events.outcome), kinds.UNAWAITED, kinds.AWAITED)
        kind[~events.is_forecast], kind[events.is_revision] = kinds.OUTCOME, kinds.REVISION

        def run(group: int, chosen: Ints | slice) -> Iterator[int]:
            memories, issued = (
                self._memory[events.track[chosen]],
                places[chosen][is_forecast[chosen]],
            )
            own = kind[chosen], memories, events.row[chosen], heads[chosen], *given.take(chosen)
            found = rows if len(issued) == len(rows) else np.empty((len(issued), ROW))
            yield from self._run_of(group).run(PoolEvents(*own), found)
            if found is not rows:
                rows[issued] = found
            if self._wants_details:
                learns = np.flatnonzero(kind[chosen] == kinds.OUTCOME)
                self._note_names(group, memories[learns], numbers[chosen][learns], given)
            self._to_come[group] -= len(issued)
            if not (self._to_come[group] or self._runs[group].is_waiting or self._tickets):
                self._finish(group)

        is_forecast, numbers = events.is_forecast, np.arange(len(events))
        if len(self._tracks) == 1 and len(events) and is_known.all():
            pieces = [run(0, slice(None))]
        else:
            by_group = groups(self._group[events.track[is_known]])
            counted = numbers[is_known]
            pieces = [run(group, counted[own]) for group, own in by_group]
        if pieces:
            # Compiling happens here, where Ctrl-C can stop it.
            report(next(pieces[0]))
            run_pieces(pieces, min(threads, len(pieces)), report)
        return rows

    def details(self) -> dict[int, dict[str, Any]]:
        """What `stats` says of each track's method after the last block."""
        for group in [*self._runs]:
            self._finish(group)
        return self._details

    def _heads(self, events: Events) -> tuple[Floats, Bools]:
        """The events' heads; and which count, since an engine forgets old ids."""
        track, heads = events.track, np.empty((len(events), b.COMBINED))
        learns = ~events.is_forecast & ~events.is_revision
        heads[:, b.STREAM] = self._stream_codes[track]
        heads[:, b.HORIZON] = self._horizon_codes[track]
        heads[:, b.NUMBER] = counted_before(events.is_forecast, track, self._issued)
        heads[:, b.TICKET] = counted_before(learns, track, self._learned)
        heads[:, b.TIME] = events.target if self._timeline.timing.dated else np.nan
        heads[:, b.AHEAD] = np.nan
        heads[:, b.FORECAST], heads[:, b.OUTCOME] = events.forecast, events.outcome
        is_known, will_be_revised = np.ones(len(events), bool), events.will_be_revised
        for place in np.flatnonzero(~events.is_forecast & (will_be_revised | ~learns)).tolist():
            row, added = events.row.item(place), int(heads[place, b.TICKET])
            heads[place, b.TICKET] = ticket = self._tickets.pop(row, added)
            is_known[place] = added - ticket <= self._settings[events.stream[place]].remembered
            if will_be_revised[place]:
                self._tickets[row] = ticket
        return heads, is_known

    def _run_of(self, group: int) -> PoolRun:
        if group not in self._runs:
            memories = self._tracks[group]
            settings = [self._settings[stream] for stream in memories]
            bounds = np.array([own.limits for own in settings])
            horizons = np.array([*map(len, memories.values())])
            self._runs[group] = PoolRun(PoolModel(settings[0].is_pooled), bounds, horizons)
        return self._runs[group]

    def _note_names(self, group: int, memories: Ints, events: Ints, given: GivenColumns) -> None:
        for memory, own in groups(memories) if any(given.names) else ():
            for names in given.names_of(events[own]):
                self._names[group, memory] = self._names[group, memory].after(names)

    def _finish(self, group: int) -> None:
        """Let go of a group's state."""
        run = self._runs.pop(group)
        if not self._wants_details:
            return
        for place, (stream, tracks) in enumerate(self._tracks[group].items()):
            memory, own = StreamMemory(), self._settings[stream]
            memory.take(run.arrays(place), self._names.pop((group, place), Names()))
            details = Context(memory, run.model, own.limits).details(own.pool)
            self._details |= dict.fromkeys(tracks, details)
