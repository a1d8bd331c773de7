"""The running statistics of one window: since the start, and over the recent pairs."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.distributions import StepDistribution, unchecked
from streamuq.monitor import cases
from streamuq.monitor.analysis import Analysis, Figures
from streamuq.monitor.block_checks import LONGEST
from streamuq.monitor.coded_rows import CodedRows
from streamuq.monitor.history import History
from streamuq.monitor.totals import Totals

# The recent figures that a table of streams shows.
HEADLINE = ("crps", "mae", "skill", "coverage", "width", "thickness", "cpa")
# Old rows are folded into the totals this many at a time.
_FOLD = 32
_MOST_POOLED = 100_000
_NO_ROWS = np.empty((0, cases.COLUMNS))
_NONE_CODED = CodedRows(_NO_ROWS)


@cache
def _of_nothing() -> Analysis:
    analysis = Analysis(0, np.empty((0, 2)), _NO_ROWS)
    analysis.run()
    return analysis


def _copied(figures: Figures) -> Figures:
    return {k: _copied(value) if isinstance(value, dict) else value for k, value in figures.items()}


class Statistics:
    """Keeps a row for each recent pair and totals for the older ones.

    Any of the last `reach` pairs can be retracted, and its row is then all NaN. `pairs` is the
    next ticket. The figures cover the tickets from `first` on.
    """

    __slots__ = (
        *("_coded", "_filled", "_finished", "_first", "_history", "_kept", "_latest", "_newest"),
        *("_recent_size", "_retracted", "_totals", "_version", "pairs"),
    )

    def __init__(self, recent: int, history: int, reach: int = 0, first: int = 0) -> None:
        self._recent_size, self._kept = recent, max(recent, LONGEST)
        # The rows are those that are coded, and then the first `_filled` of the newest.
        self._coded, self._newest, self._filled = _NONE_CODED, _NO_ROWS, 0
        self._totals = Totals(reach - self._kept)
        self._history = History(history)
        self.pairs = self._first = first
        self._retracted = self._version = 0
        self._latest = self._finished = _of_nothing()

    @property
    def counted(self) -> int:
        return self.pairs - self._first - self._retracted

    @property
    def sums(self) -> Floats:
        return self._totals.sums + cases.sums(self._rows())

    @property
    def sample(self) -> Floats:
        return self._history.pairs

    @property
    def recent(self) -> Floats:
        return self.last(self._recent_size)

    def last(self, size: int) -> Floats:
        return (
            cases.without_retracted(self._rows())[-size:] if self._retracted else self._rows(size)
        )

    def pits(self) -> Floats:
        """For the tickets up to the latest. NaN if not predicted, or retracted."""
        return self._rows(self._kept)[:, cases.PIT].copy()

    def add(
        self, forecast: float, outcome: float, row: Floats | None, undo: Undo = UNRECORDED
    ) -> None:
        """Record the next pair. `row` is given if it was predicted."""
        undo.attributes(self)
        if self._filled == len(self._newest):
            self._make_room(undo)
        self._newest[self._filled] = math.nan if row is None else row
        if row is None:
            self._newest[self._filled, : cases.CRPS] = forecast, outcome
        self._filled += 1
        if self._coded.rows < _FOLD:
            # Many streams stay this short, and room for more rows would be most of their memory.
            self._hold(self._rows())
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
        if self.pairs - ticket <= min(self._coded.rows + self._filled, self._kept):
            row = (rows := self._rows())[ticket - self.pairs]
            row[cases.OUTCOME] = new
            if not math.isnan(row[cases.CRPS]):
                issued = StepDistribution.from_sample(row[cases.SUMMARY :].clip(-LARGEST, LARGEST))
                crps, row[cases.PIT] = unchecked.score(issued, new, draw)
                # The baseline's errors are not kept, so a revised pair counts as a draw.
                row[cases.CRPS] = row[cases.RESIDUAL_CRPS] = crps
            self._hold(rows)

    def retract(self, ticket: int, forecast: float, outcome: float, undo: Undo) -> None:
        if ticket < self._first:
            return
        undo.attributes(self)
        self._history.revise(ticket - self._first, (forecast, outcome), (math.nan,) * 2, undo)
        self._retracted += 1
        self._version += 1
        if (place := self._coded.rows + self._filled + ticket - self.pairs) >= 0:
            (rows := self._rows())[place] = math.nan
            self._hold(rows)
        else:
            self._totals.retract(-place, undo)

    def stale_analysis(self) -> Analysis | None:
        """The work that would bring the costly figures up to date, if any."""
        if self._latest.result is not None:
            self._finished = self._latest
        if self._latest.version != self._version:
            self._latest = Analysis(self._version, self._history.pairs, self.recent)
        return self._latest if self._latest.result is None else None

    def report(self, fresh: bool) -> Callable[[], Figures]:
        """Capture the figures as they are now; the returned call completes them, on any thread.

        Unless `fresh`, the costly ones are the last that were finished, and the call is cheap.
        """
        if fresh:
            self.stale_analysis()
        analysis = self._latest if fresh else self._last_finished()
        overall = cases.figures(self.sums)
        overall |= {
            "pairs": self.counted,
            "analysis": {"age": self._version - analysis.version, "pairs": analysis.sampled},
        }
        rows = self.recent
        recent = cases.figures(cases.sums(rows)) | {"pairs": len(rows)}

        def complete() -> Figures:
            costly, costly_recent = map(_copied, analysis.run())
            return {**overall, **costly, "recent": recent | costly_recent}

        return complete

    def recent_figures(self) -> Figures:
        """With the costly ones as they were last finished."""
        return cases.figures(cases.sums(self.recent)) | self._last_finished().run()[1]

    def state(self) -> State:
        return {
            "rows": self._rows(),
            **self._totals.state(),
            "history": self._history.state(),
            "pairs": self.pairs,
            "first": self._first,
            "retracted": self._retracted,
            "version": self._version,
        }

    def restore(self, state: State) -> None:
        self._hold(rows := table(state["rows"], cases.COLUMNS))
        self._totals.restore(state)
        self.pairs, self._version = count(state["pairs"]), count(state["version"])
        self._first, self._retracted = (count(state.get(n, 0)) for n in ("first", "retracted"))
        self._history.restore(table(state["history"], 2), self.pairs - self._first)
        table(cases.without_retracted(rows) if self._retracted else rows, cases.COLUMNS, 2)

    def _last_finished(self) -> Analysis:
        return self._finished if self._latest.result is None else self._latest

    def _rows(self, most: int = 2**31) -> Floats:
        """A copy of the last ones."""
        newest = self._newest[max(self._filled - most, 0) : self._filled]
        return np.concatenate((self._coded.last(most - len(newest)), newest))

    def _hold(self, rows: Floats) -> None:
        self._coded, self._newest, self._filled = CodedRows(rows), _NO_ROWS, 0

    def _make_room(self, undo: Undo) -> None:
        most = self._kept + _FOLD
        if self._coded.rows + self._filled >= most:
            rows = self._rows()
            self._totals.fold(rows[: -self._kept], undo)
            self._hold(rows[-self._kept :])
        elif self._filled:
            self._hold(self._rows())
        self._newest = np.empty((min(most - self._coded.rows, _FOLD), cases.COLUMNS))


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
