"""The running statistics of one window: since the start, and over the recent pairs."""

import math
from collections.abc import Callable, Mapping, Sequence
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
from streamuq.monitor.figures import from_sums
from streamuq.monitor.history import History
from streamuq.monitor.point_errors import ErrorSums
from streamuq.monitor.scorecards import Scorecard, card_figures
from streamuq.monitor.segments import tallies
from streamuq.monitor.segments.rows import SegmentRows, scores_of
from streamuq.monitor.totals import Totals

# Old rows are folded into the totals this many at a time, and the history takes so many new ones.
_FOLD, _SAMPLED_TOGETHER = 32, 256
_MOST_POOLED = 100_000
_NO_ROWS = np.empty((0, cases.COLUMNS))
_NO_CARDS: dict[str, Scorecard] = {}
_NONE_CODED = CodedRows(_NO_ROWS)


@cache
def _of_nothing() -> Analysis:
    analysis = Analysis(0, np.empty((0, 2)), _NO_ROWS)
    analysis.run()
    return analysis


def _copied(figures: Figures) -> Figures:
    return {k: _copied(value) if isinstance(value, dict) else value for k, value in figures.items()}


def _recent_figures(*windows: Floats) -> Figures:
    """The cheap ones, from the recent rows of one or more windows."""
    scored = map(cases.scored_only, windows)
    errors = [ErrorSums.of(rows[:, cases.FORECAST], rows[:, cases.OUTCOME]) for rows in scored]
    return from_sums(cases.sums(np.vstack(windows))) | ErrorSums.added(errors).figures()


class Statistics:
    """Keeps a row for each recent pair and totals for the older ones.

    Any of the last `reach` pairs can be retracted, and its row is then all NaN. `pairs` is the
    next ticket. The figures cover the tickets from `first` on. With a `pit_level`, segments'
    coverage is that of the PITs.
    """

    __slots__ = (
        *("_cards", "_coded", "_edits", "_filled", "_finished", "_first", "_history", "_kept"),
        *("_latest", "_newest", "_pit_level", "_recent_size", "_retracted", "_sampled", "_totals"),
        *("pairs", "segment_rows"),
    )

    def __init__(
        self,
        recent: int,
        history: int,
        reach: int = 0,
        first: int = 0,
        pit_level: float | None = None,
    ) -> None:
        self._recent_size, self._kept = recent, max(recent, LONGEST)
        # The rows are those that are coded, and then the first `_filled` of the newest.
        self._coded, self._newest, self._filled = _NONE_CODED, _NO_ROWS, 0
        self._totals = Totals(reach - self._kept)
        self._history = History(history)
        # The history has seen the tickets before `_sampled`. The rows hold all later ones.
        self.pairs = self._first = self._sampled = first
        self._retracted, self._edits = 0, -first
        self._latest = self._finished = _of_nothing()
        # By their kinds. The map is replaced and never changed.
        self._cards = _NO_CARDS
        self.segment_rows: SegmentRows | None = None
        self._pit_level = pit_level

    @property
    def counted(self) -> int:
        return self.pairs - self._first - self._retracted

    @property
    def _version(self) -> int:
        """A count that rises with every pair, revision and retraction."""
        return self.pairs + self._edits

    @property
    def sums(self) -> Floats:
        return self._totals.sums + cases.sums(self._rows())

    @property
    def sample(self) -> Floats:
        return cases.without_retracted(self._history.extended(*self._unsampled()))

    @property
    def recent(self) -> Floats:
        return self.last(self._recent_size)

    @property
    def recent_pairs(self) -> Floats:
        """The forecast and the outcome of each."""
        return self.last(self._recent_size, cases.CRPS)

    def last(self, size: int, columns: int = cases.COLUMNS) -> Floats:
        """The last rows that were not retracted, or only their first `columns`."""
        if self._retracted:
            return cases.without_retracted(self._rows(columns=columns))[-size:]
        return self._rows(size, columns)

    def pits(self) -> Floats:
        """The PITs of the kept tickets, up to the latest. NaN if not predicted, or retracted."""
        return self._rows(self._kept)[:, cases.PIT].copy()

    def next_row(self, undo: Undo) -> Floats:
        """Count the next pair, and return its row to be filled."""
        if self._filled == len(self._newest):
            self._make_room(1, undo)
        filled, pairs = self._filled, self.pairs
        undo.append((self._move_to, filled, pairs))
        self._filled, self.pairs = filled + 1, pairs + 1
        row: Floats = self._newest[filled]
        return row

    def note(self, kind: str, scores: list[float], time: float | None, undo: Undo) -> None:
        """Put the newest pair on the scorecard of this kind."""
        if kind not in self._cards:
            undo.attributes(self)
            self._cards = self._cards | {kind: Scorecard(kind, self._history.size)}
        self._cards[kind].add(self.pairs - 1, time, scores, undo)

    def note_features(
        self, ticket: int, row: Floats, features: Mapping[str, float | str], undo: Undo
    ) -> None:
        """Put a pair into its segments. Tickets must come in order."""
        if self.segment_rows is None:
            undo.attributes(self)
            self.segment_rows = SegmentRows()
        self.segment_rows.add(ticket, scores_of(row, self._pit_level), features, undo)

    def card_rows(self) -> dict[str, Floats]:
        """A copy of each scorecard's rows."""
        return {kind: card.rows() for kind, card in self._cards.items()}

    def compact(self, undo: Undo) -> None:
        """Code the newest rows at once if there are few in all."""
        if self._coded.rows + self._filled < _FOLD:
            self._make_room(0, undo)

    def extend(self, rows: Floats) -> None:
        """Record the next pairs, with no undo."""
        while len(rows):
            if self._filled == len(self._newest):
                self._make_room(len(rows), UNRECORDED)
            room = len(self._newest) - self._filled
            some, rows = rows[:room], rows[room:]
            self._newest[self._filled : self._filled + len(some)] = some
            self._move_to(self._filled + len(some), self.pairs + len(some))

    def revise(
        self, ticket: int, forecast: float, old: float, new: float, draw: float, undo: Undo
    ) -> None:
        """Correct an outcome. A recent pair is scored again, from its summary."""
        if ticket < self._first:
            return
        undo.attributes(self)
        self._sample(undo)
        self._history.revise(ticket - self._first, (forecast, old), (forecast, new), undo)
        for card in self._cards.values():
            card.revise(ticket, new, undo)
        self._edits += 1
        scores = None
        if self.pairs - ticket <= min(self._coded.rows + self._filled, self._kept):
            row = (rows := self._rows())[ticket - self.pairs]
            row[cases.OUTCOME] = new
            if not math.isnan(row[cases.CRPS]):
                issued = StepDistribution.from_sample(row[cases.SUMMARY :].clip(-LARGEST, LARGEST))
                crps, row[cases.PIT] = unchecked.score(issued, new, draw)
                # The baseline's errors are not kept, so a revised pair counts as a draw.
                row[cases.CRPS] = row[cases.RESIDUAL_CRPS] = crps
            self._hold(rows)
            scores = scores_of(row, self._pit_level)
        if self.segment_rows:
            self.segment_rows.revise(ticket, new, scores, undo)

    def retract(self, ticket: int, forecast: float, outcome: float, undo: Undo) -> None:
        if ticket < self._first:
            return
        undo.attributes(self)
        self._sample(undo)
        self._history.revise(ticket - self._first, (forecast, outcome), (math.nan,) * 2, undo)
        for card in self._cards.values():
            card.revise(ticket, math.nan, undo)
        if self.segment_rows:
            self.segment_rows.revise(ticket, math.nan, None, undo)
        self._retracted += 1
        self._edits += 1
        if (place := self._coded.rows + self._filled + ticket - self.pairs) >= 0:
            (rows := self._rows())[place] = math.nan
            self._hold(rows)
        else:
            self._totals.retract(-place, undo)

    @property
    def is_analysis_stale(self) -> bool:
        """Whether the rows have changed since the costly figures were last finished."""
        return self._last_finished().version != self._version

    def stale_analysis(self) -> Analysis | None:
        """The work that would bring the costly figures up to date, if any."""
        if self._latest.result is not None:
            self._finished = self._latest
        if self._latest.version != self._version:
            self._latest = Analysis(self._version, self.sample, self.recent)
        return self._latest if self._latest.result is None else None

    def report(self, fresh: bool, by_segment: bool = True) -> Callable[[], Figures]:
        """Capture the figures as they are now; the returned call completes them, on any thread.

        Unless `fresh`, the costly ones are the last that were finished, and the call is cheap.
        Unless `by_segment`, the field `segments` is empty.
        """
        if fresh:
            self.stale_analysis()
        analysis = self._latest if fresh else self._last_finished()
        overall = from_sums(self.sums)
        overall |= {
            "pairs": self.counted,
            "analysis": {"age": self._version - analysis.version, "pairs": analysis.sampled},
        }
        rows, cards = self.recent, self.card_rows()
        recent = _recent_figures(rows) | {"pairs": len(rows)}
        segments = tallies.captured([self.segment_rows] if by_segment and self.segment_rows else [])

        def complete() -> Figures:
            costly, costly_recent = map(_copied, analysis.run())
            further = {"recent": recent | costly_recent, "segments": segments()}
            return {**overall, **costly, **further, **card_figures([cards])}

        return complete

    def recent_figures(self) -> Figures:
        """The recent window's figures, with the costly ones as they were last finished."""
        return _recent_figures(self.recent) | self._last_finished().run()[1]

    def state(self) -> State:
        optional: State = {"cards": self.card_rows()} if self._cards else {}
        if self.segment_rows:
            optional["segments"] = self.segment_rows.state()
        return optional | {
            "rows": self._rows(),
            **self._totals.state(),
            "history": self._history.extended(*self._unsampled()),
            "pairs": self.pairs,
            "first": self._first,
            "retracted": self._retracted,
            "version": self._version,
        }

    def restore(self, state: State) -> None:
        self._hold(rows := table(state["rows"], cases.COLUMNS))
        self._totals.restore(state)
        self.pairs = count(state["pairs"])
        self._edits = count(state["version"]) - self.pairs
        self._first, self._retracted = (count(state.get(n, 0)) for n in ("first", "retracted"))
        self._history.restore(table(state["history"], 2), self.pairs - self._first)
        self._sampled = self.pairs
        if cards := state.get("cards"):
            self._cards = {k: Scorecard(k, self._history.size, own) for k, own in cards.items()}
        if "segments" in state:
            self.segment_rows = SegmentRows()
            self.segment_rows.restore(state["segments"])
        table(cases.without_retracted(rows) if self._retracted else rows, cases.COLUMNS, 2)

    def _last_finished(self) -> Analysis:
        return self._finished if self._latest.result is None else self._latest

    def _rows(self, most: int = 2**31, columns: int = cases.COLUMNS) -> Floats:
        """A copy of the last ones."""
        newest = min(self._filled, most)
        coded = min(self._coded.rows, most - newest)
        rows = np.empty((coded + newest, columns))
        self._coded.copy_into(self._coded.rows - coded, rows[:coded])
        rows[coded:] = self._newest[self._filled - newest : self._filled, :columns]
        return rows

    def _unsampled(self) -> tuple[int, Floats]:
        """The history's number for the first pair that it has not seen, and all those pairs."""
        return self._sampled - self._first, self._rows(self.pairs - self._sampled, cases.CRPS)

    def _sample(self, undo: Undo) -> None:
        self._history.extend(*self._unsampled(), undo)
        self._sampled = self.pairs

    def _hold(self, rows: Floats) -> None:
        self._coded, self._newest, self._filled = CodedRows(rows), _NO_ROWS, 0

    def _move_to(self, filled: int, pairs: int) -> None:
        self._filled, self.pairs = filled, pairs

    def _make_room(self, wanted: int, undo: Undo) -> None:
        undo.attributes(self)
        if self.pairs - self._sampled >= _SAMPLED_TOGETHER:
            self._sample(undo)
        most, leaving = self._kept + _FOLD, self._coded.rows + self._filled - self._kept
        if leaving := leaving * (leaving >= _FOLD):
            self._coded.copy_into(0, oldest := np.empty((leaving, cases.COLUMNS)))
            self._totals.fold(oldest, undo)
        if leaving or self._filled:
            self._coded = self._coded.slid(leaving, self._newest[: self._filled])
        room = min(most - self._coded.rows, _FOLD)
        # Many streams stay this short, and room for more rows would be most of their memory.
        room = min(room, wanted) if self._coded.rows < _FOLD else room
        self._newest, self._filled = np.empty((room, cases.COLUMNS)) if room else _NO_ROWS, 0


def pooled(parts: Sequence[Statistics]) -> Figures:
    """The figures of several windows together. Each gives an equal share of the recent pairs."""
    sample = np.vstack([part.sample for part in parts])
    sample = sample[:: len(sample) // (_MOST_POOLED + 1) + 1]
    share = -(-max(len(part.recent) for part in parts) // len(parts))
    recent = [part.recent[-share:] for part in parts]
    rows = np.vstack(recent)
    costly, costly_recent = Analysis(0, sample, rows).run()
    return {
        **from_sums(np.sum([part.sums for part in parts], axis=0)),
        "pairs": sum(part.counted for part in parts),
        "analysis": {"age": 0, "pairs": len(sample)},
        **costly,
        "recent": _recent_figures(*recent) | {"pairs": len(rows)} | costly_recent,
        "segments": tallies.captured([*filter(None, (part.segment_rows for part in parts))])(),
        **card_figures([part.card_rows() for part in parts]),
    }
