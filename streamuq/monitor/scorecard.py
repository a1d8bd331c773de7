"""The running statistics of one window: since the start, and over the recent pairs."""

import copy
import math
from collections.abc import Callable

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq.distributions import StepDistribution
from streamuq.monitor import cases
from streamuq.monitor.analysis import Analysis, Figures
from streamuq.monitor.block_checks import LONGEST
from streamuq.monitor.history import History

# Old rows are folded into the totals this many at a time.
_FOLD = 32


class Scorecard:
    """Keeps a row for each recent pair and totals for the older ones.

    Nothing is ever subtracted from a sum, so an outlier leaves no trace once its row has gone.
    """

    def __init__(self, recent: int, history: int) -> None:
        self._recent_size, self._kept = recent, max(recent, LONGEST)
        self._rows = np.empty((0, cases.COLUMNS))
        self._filled = 0
        self._folded = cases.sums(self._rows)
        self._history = History(history)
        self.pairs = 0
        self._version = 0
        self._latest = self._finished = self._analysis()
        self._finished.run()

    @property
    def recent(self) -> Floats:
        return self.last(self._recent_size)

    def last(self, size: int) -> Floats:
        return self._rows[max(self._filled - size, 0) : self._filled]

    def add(self, forecast: float, outcome: float, row: Floats | None) -> None:
        """Record the next pair. `row` is given if it was predicted."""
        if self._filled == len(self._rows):
            self._make_room()
        self._rows[self._filled] = math.nan if row is None else row
        if row is None:
            self._rows[self._filled, : cases.CRPS] = forecast, outcome
        self._filled += 1
        self._history.add(self.pairs, forecast, outcome)
        self.pairs += 1
        self._version += 1

    def revise(self, ticket: int, forecast: float, old: float, new: float, draw: float) -> None:
        """Correct an outcome. A recent pair is scored again, from its summary."""
        self._history.revise(ticket, forecast, old, new)
        self._version += 1
        if self.pairs - ticket <= min(self._filled, self._kept):
            row = self._rows[self._filled + ticket - self.pairs]
            row[cases.OUTCOME] = new
            if not math.isnan(row[cases.CRPS]):
                issued = StepDistribution.from_sample(row[cases.SUMMARY :])
                crps, row[cases.PIT] = issued._score(new, draw)
                # The baseline's errors are not kept, so a revised pair counts as a draw.
                row[cases.CRPS] = row[cases.RESIDUAL_CRPS] = crps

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
        overall = cases.figures(self._folded + cases.sums(self._rows[: self._filled]))
        overall |= {
            "pairs": self.pairs,
            "analysis": {"age": self._version - analysis.version, "pairs": analysis.sampled},
        }
        recent = cases.figures(cases.sums(self.recent)) | {"pairs": len(self.recent)}

        def complete() -> Figures:
            costly, costly_recent = copy.deepcopy(analysis.run())
            return {**overall, **costly, "recent": recent | costly_recent}

        return complete

    def state(self) -> State:
        return {
            "rows": self._rows[: self._filled],
            "folded": self._folded,
            "history": self._history.pairs,
            "pairs": self.pairs,
            "version": self._version,
        }

    def restore(self, state: State) -> None:
        self._rows = table(state["rows"], cases.COLUMNS, 2).copy()
        self._filled, self._folded = len(self._rows), self._folded + state["folded"]
        self.pairs, self._version = count(state["pairs"]), count(state["version"])
        self._history.restore(table(state["history"], 2, 2), self.pairs)

    def _analysis(self) -> Analysis:
        return Analysis(self._version, self._history.pairs, self.recent)

    def _make_room(self) -> None:
        most = self._kept + _FOLD
        if self._filled < most:
            self._rows = np.pad(
                self._rows, ((0, min(most - self._filled, self._filled + 8)), (0, 0))
            )
        else:
            leaving = self._filled - self._kept
            self._folded += cases.sums(self._rows[:leaving])
            self._rows[: self._kept] = self.last(self._kept)
            self._filled = self._kept
