"""The running statistics of one window: since the start, and over the recent pairs."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.distributions import StepDistribution, unchecked
from streamuq.monitor import cases
from streamuq.monitor.analysis import Analysis, Figures
from streamuq.monitor.block_checks import LONGEST
from streamuq.monitor.history import History
from streamuq.monitor.totals import Totals

# Old rows are folded into the totals this many at a time.
_FOLD = 32
_MOST_POOLED = 100_000


class Statistics:
    """Keeps a row for each recent pair and totals for the older ones.

    Any of the last `reach` pairs can be retracted, and its row is then all NaN. `pairs` is the
    next ticket. The figures cover the tickets from `first` on.
    """

    def __init__(self, recent: int, history: int, reach: int = 0, first: int = 0) -> None:
        self._recent_size, self._kept = recent, max(recent, LONGEST)
        self._rows = np.empty((0, cases.COLUMNS))
        self._filled = 0
        self._totals = Totals(reach - self._kept)
        self._history = History(history)
        self.pairs = self._first = first
        self._retracted = self._version = 0
        self._latest = self._finished = self._analysis()
        self._finished.run()

    @property
    def counted(self) -> int:
        return self.pairs - self._first - self._retracted

    @property
    def sums(self) -> Floats:
        return self._totals.sums + cases.sums(self._rows[: self._filled])

    @property
    def sample(self) -> Floats:
        return self._history.pairs

    @property
    def recent(self) -> Floats:
        return self.last(self._recent_size)

    def last(self, size: int) -> Floats:
        rows = self._rows[: self._filled]
        return (cases.without_retracted(rows) if self._retracted else rows)[-size:]

    def pits(self) -> Floats:
        """A copy, for the tickets up to the latest. NaN if not predicted, or retracted."""
        return self._rows[: self._filled, cases.PIT][-self._kept :].copy()

    def add(
        self, forecast: float, outcome: float, row: Floats | None, undo: Undo = UNRECORDED
    ) -> None:
        """Record the next pair. `row` is given if it was predicted."""
        undo.attributes(self)
        if self._filled == len(self._rows):
            self._make_room(undo)
        self._rows[self._filled] = math.nan if row is None else row
        if row is None:
            self._rows[self._filled, : cases.CRPS] = forecast, outcome
        self._filled += 1
        self._history.add(self.pairs - self._first, forecast, outcome, undo)
        self.pairs += 1
        self._version += 1

    def revise(
        self, ticket: int, forecast: float, old: float, new: float, draw: float, undo: Undo
    ) -> None:
        """Correct an outcome. A recent pair is scored again, from its summary."""
        if ticket < self._first:
            return
        undo.attributes(self)
        self._history.revise(ticket - self._first, (forecast, old), (forecast, new), undo)
        self._version += 1
        if self.pairs - ticket <= min(self._filled, self._kept):
            undo.contents(row := self._rows[self._filled + ticket - self.pairs])
            row[cases.OUTCOME] = new
            if not math.isnan(row[cases.CRPS]):
                issued = StepDistribution.from_sample(row[cases.SUMMARY :].clip(-LARGEST, LARGEST))
                crps, row[cases.PIT] = unchecked.score(issued, new, draw)
                # The baseline's errors are not kept, so a revised pair counts as a draw.
                row[cases.CRPS] = row[cases.RESIDUAL_CRPS] = crps

    def retract(self, ticket: int, forecast: float, outcome: float, undo: Undo) -> None:
        if ticket < self._first:
            return
        undo.attributes(self)
        self._history.revise(ticket - self._first, (forecast, outcome), (math.nan,) * 2, undo)
        self._retracted += 1
        self._version += 1
        if (place := self._filled + ticket - self.pairs) >= 0:
            undo.contents(self._rows[place])
            self._rows[place] = math.nan
        else:
            self._totals.retract(-place, undo)

    def stale_analysis(self) -> Analysis | None:
        """The work that would bring the costly figures up to date, if any."""
        if self._latest.result is not None:
            self._finished = self._latest
        if self._latest.version != self._version:
            self._latest = self._analysis()
        return self._latest if self._latest.result is None else None

    def report(self, fresh: bool) -> Callable[[], Figures]:
        """Capture the figures as they are now; the returned call completes them, on any thread.

        Unless `fresh`, the costly ones are the last that were finished, and the call is cheap.
        """
        if fresh:
            self.stale_analysis()
        analysis = self._latest if fresh or self._latest.result is not None else self._finished
        overall = cases.figures(self.sums)
        overall |= {
            "pairs": self.counted,
            "analysis": {"age": self._version - analysis.version, "pairs": analysis.sampled},
        }
        rows = self.recent
        recent = cases.figures(cases.sums(rows)) | {"pairs": len(rows)}

        def complete() -> Figures:
            costly, costly_recent = copy.deepcopy(analysis.run())
            return {**overall, **costly, "recent": recent | costly_recent}

        return complete

    def state(self) -> State:
        return {
            "rows": self._rows[: self._filled],
            **self._totals.state(),
            "history": self._history.state(),
            "pairs": self.pairs,
            "first": self._first,
            "retracted": self._retracted,
            "version": self._version,
        }

    def restore(self, state: State) -> None:
        self._rows = table(state["rows"], cases.COLUMNS).copy()
        self._filled = len(self._rows)
        self._totals.restore(state)
        self.pairs, self._version = count(state["pairs"]), count(state["version"])
        self._first, self._retracted = (count(state.get(n, 0)) for n in ("first", "retracted"))
        self._history.restore(table(state["history"], 2), self.pairs - self._first)
        table(self.last(self._filled), cases.COLUMNS, 2)

    def _analysis(self) -> Analysis:
        return Analysis(self._version, self._history.pairs, self.recent)

    def _make_room(self, undo: Undo) -> None:
        most = self._kept + _FOLD
        if self._filled >= most:
            self._totals.fold(self._rows[: -self._kept], undo)
            self._filled = self._kept
        rows = np.empty((min(most, 2 * self._filled + 8), cases.COLUMNS))
        rows[: self._filled] = self._rows[len(self._rows) - self._filled :]
        self._rows = rows


def pooled(parts: Sequence[Statistics]) -> Figures:
    """The figures of several windows together. Each gives an equal share of the recent pairs."""
    sample = np.vstack([part.sample for part in parts])
    sample = sample[:: len(sample) // (_MOST_POOLED + 1) + 1]
    share = -(-max(len(part.recent) for part in parts) // len(parts))
    rows = np.vstack([part.recent[-share:] for part in parts])
    costly, costly_recent = Analysis(0, sample, rows).run()
    return {
        **cases.figures(np.sum([part.sums for part in parts], axis=0)),
        "pairs": sum(part.counted for part in parts),
        "analysis": {"age": 0, "pairs": len(sample)},
        **costly,
        "recent": cases.figures(cases.sums(rows)) | {"pairs": len(rows)} | costly_recent,
    }
