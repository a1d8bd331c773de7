"""The ids of a table's rows. They are spelled out only where someone needs them."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from streamuq.columns.block import Labels
from streamuq.columns.grouping import earlier_alike
from streamuq.engine.events import Horizon
from streamuq.files.conversion import objects, or_none
from streamuq.files.records import HORIZON, IN_TURN, ISSUED, Timing
from streamuq.files.times.dates import written
from streamuq.schedule.events import Events

# A time that comes again within so many rows of its window gets a number.
_RECENT = 128


def names_issue_times(timing: Timing) -> bool:
    """Whether the forecasts for one time need their issue times, sharing a window or no outcome."""
    return (timing.windows == "one" or timing.cumulative) and timing.kind in (ISSUED, HORIZON)


def time_id(timing: Timing, target: float, issued: float | None, horizon: Horizon) -> str:
    """The id of a row that is known by its times, and not by where it stands."""
    id = written(target, timing.dated)
    if timing.kind == IN_TURN and horizon is not None:
        return f"{id}@{horizon}"
    if names_issue_times(timing):
        return f"{id}/{horizon if issued is None else written(issued, timing.dated)}"
    return id


def numbered(id: str, count: int) -> str:
    return id if count == 1 else f"{id}#{count}"


def known_by_times(blocks: Iterable[Events]) -> Iterator[Events]:
    """Let rows that are forecast in turn have ids from their times. It holds them all at once."""
    if parts := list(blocks):
        rows = Events.joined(parts)
        rows.id, rows.repeat = None, earlier_alike(rows.stream, rows.horizon, rows.target) + 1
        yield rows


def ids_of(events: Events, timing: Timing, labels: Labels) -> list[str]:
    names: Iterator[str]
    if events.id is not None:
        names = iter(events.id)
    elif timing.kind == IN_TURN and timing.ids == "lines":
        names = map(labels.line_id, events.line.tolist())
    else:
        # A window or its rows have the horizon, and never both.
        codes = (events.horizon | events.ahead).tolist() if timing.kind == IN_TURN else repeat(0)
        rows = zip(
            or_none(events.target),
            events.issued.tolist(),
            codes,
            events.line.tolist(),
            strict=False,
        )
        names = (
            labels.line_id(line)
            if target is None
            else time_id(timing, target, issued, labels.horizons.values[code])
            for target, issued, code, line in rows
        )
    return [*map(numbered, names, events.repeat.tolist())]


class GivenIds:
    """Keeps apart the ids that a column gives to rows that are forecast in turn.

    An outcome settles its id at every horizon. If that would be early for some, they must be told
    apart `by_horizon`.
    """

    def __init__(self, timing: Timing, labels: Labels, by_horizon: bool) -> None:
        self._kind, self._horizons, self._by_horizon = timing.ids, labels.horizons, by_horizon
        self._recent: dict[int, deque[str]] = defaultdict(lambda: deque(maxlen=_RECENT))
        self._last: dict[int, tuple[str, int]] = {}

    def tell_apart(self, rows: Events) -> None:
        if rows.id is None or self._kind == "final":
            return
        ids = rows.id.tolist()
        if self._kind == "times":
            ids = [*map(self._counted, ids, rows.track.tolist())]
        if self._by_horizon:
            for place in np.flatnonzero((rows.horizon > 0) & ~np.isnan(rows.outcome)).tolist():
                ids[place] += f"@{self._horizons.values[rows.horizon[place]]}"
        rows.id = objects(ids)

    def _counted(self, id: str, track: int) -> str:
        """The id, numbered if its track has had it lately.

        A repeated local time is another target, and no revision.
        """
        last, count = self._last.get(track, ("", 0))
        count = count + 1 if last == id else self._recent[track].count(id) + 1
        self._recent[track].append(id)
        self._last[track] = id, count
        return numbered(id, count)
