"""A table's figures from the engine, for runs that need its monitors or its join by id."""

from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future
from itertools import pairwise
from typing import Any

import numpy as np

from streamuq._checks import Bools, Floats
from streamuq._stored import State
from streamuq._undo import UNRECORDED, Undo
from streamuq.batch.monitors.pools import TablePools
from streamuq.batch.playing import Played, play
from streamuq.batch.predictions import Extras, as_numbers, figure_names
from streamuq.calibration.pool.loans import Loan, Loans
from streamuq.columns.block import Codes
from streamuq.driver.lending import Lender
from streamuq.driver.rows import Report
from streamuq.driver.workers import Call
from streamuq.engine.core import Core
from streamuq.engine.events import Horizon, Message
from streamuq.engine.issued import listed
from streamuq.engine.pool_alerts import Notice
from streamuq.engine.settings import Profile
from streamuq.engine.sharing import Pair, Sharing
from streamuq.engine.stream import Stream
from streamuq.files.records import Record
from streamuq.schedule.events import Events
from streamuq.schedule.revisions import Revisions
from streamuq.schedule.row_events import RowEvent
from streamuq.schedule.timeline import Timeline

Observe = Callable[[Record, Message], None]
# An event's figures, if it has any, and its messages, if they are wanted.
_Output = tuple[list[Any] | None, list[Message]]
_SLICE, _OBSERVED_SLICE = 2000, 256
# Slices in flight. Many, so that a table that is sorted by stream keeps every worker busy.
_AHEAD, _OBSERVED_AHEAD = 100, 16


class _MadeLoan(Sharing):
    """An event's dealings with a pool that has had a pass of its own."""

    def __init__(self, loan: Loan | None) -> None:
        self._loan, self.gifts, self.shortest = loan, [], None

    def borrow(self, forecast: float, horizon: Horizon) -> Loan | None:
        return self._loan

    def give(self, pair: Pair, horizon: Horizon, undo: Undo) -> None:
        """Do nothing, since the pool has the pair already."""

    def give_quantiles(self, pair: Pair, limits: tuple[float, float]) -> None:
        """Do nothing, since a table with quantiles has no such pass."""


class _TableCore(Core):
    """A core whose loans can come from a pool's own pass over the table."""

    made_loan: _MadeLoan | None = None

    def sharing(self, stream: Stream) -> Sharing | None:
        return self.made_loan or super().sharing(stream)

    def may_carry(self, stream: Stream, pool: str) -> bool:
        """Say yes, since a table's stream never moves, and its pool may be watched elsewhere."""
        return True


class EngineWorker:
    """A core for some of the streams. Without `extras`, no figures are wanted."""

    def __init__(self, profile: Profile, extras: Extras | None, has_observer: bool) -> None:
        self.core, self._extras, self._has_observer = _TableCore(profile), extras, has_observer
        self._draws_scenarios = bool(extras and extras.scenarios)

    def feed(self, events: list[RowEvent], loans: Loans | None) -> list[_Output]:
        """Play events, and return what each gives.

        Without the forecasts' `loans`, the core's own pools lend.
        """
        outputs, forecasts = [], 0
        for event in events:
            if loans is not None:
                self.core.made_loan = _MadeLoan(loans.of(forecasts) if event.is_forecast else None)
                forecasts += event.is_forecast
            _, figures, marginal, news = self.play(event)
            if figures and marginal is not None:
                figures += marginal.tolist()
            is_heard = self._has_observer or (self._draws_scenarios and not event.is_forecast)
            outputs.append((figures, [*map(listed, news)] if is_heard else []))
        return outputs

    def play(self, event: RowEvent) -> Played:
        return play(self.core, event, self._extras)

    def tell(self, record: Record, notice: Notice) -> None:
        """Take the word of a pool that has had a pass of its own, after the `record`'s outcome."""
        self.keep_alerts(record, self.core.tell(notice, UNRECORDED))

    def keep_alerts(self, record: Record, news: list[Message]) -> None:
        """Pass over an event's alerts, which only a replay's worker keeps."""

    def take_pools(self, pools: dict[str, State]) -> None:
        """Install the pools that made the loans, for the final statistics."""
        for name, state in pools.items():
            self.core.install_pool(name, state)

    def finish(self) -> dict[str, Any]:
        """A result for each stream."""
        return {}


class EnginePredictor:
    """Predicts a table's blocks by sharing its streams out among engines.

    `calls` reach `EngineWorker`s. Without a `lender`, a pool's streams go to the same one.
    `observe` gets every published message, with the record whose event caused it.
    """

    def __init__(
        self,
        timeline: Timeline,
        asked: tuple[Profile, Extras],
        calls: list[Call],
        lender: Lender | None,
        observe: Observe | None,
    ) -> None:
        self._timeline, self._observe, (self._profile, extras) = timeline, observe, asked
        self._names = figure_names(self._profile.defaults.levels, extras)
        self._calls, self._lender, self._revisions = calls, lender, Revisions(timeline.timing)
        # For scenarios: the messages of each outcome that was sent, until they are taken.
        self.outcome_news: deque[list[Message]] | None = deque() if extras.scenarios else None
        self._homes, self._owner = Codes[str](), dict[str, int]()
        # Without a lender the workers watch their own pools. No replay with revisions comes here.
        watched = (
            timeline.labels.streams.values if lender and not timeline.timing.has_revisions else ()
        )
        self._pools = TablePools(timeline, [*map(self._profile.of, watched)])

    def predict(self, events: Events, report: Report) -> Floats:
        """The figures of a block's forecasts. Those of a row that got no prediction are NaN."""
        released, nothing = self._revisions.as_released(events), [None] * len(self._names)
        sent = released.take(released.is_sent)
        figures = np.empty((np.count_nonzero(sent.is_forecast), len(self._names)))
        size, ahead = (_OBSERVED_SLICE, _OBSERVED_AHEAD) if self._observe else (_SLICE, _AHEAD)
        in_flight: deque[tuple[list[RowEvent], Bools, dict[int, Future[Any]]]] = deque()
        loans, done, issued = self._lender.lend(events) if self._lender else None, 0, 0
        notices = {
            int(np.count_nonzero(events.is_sent[: place + 1])): notice
            for place, notice in self._pools.notices(events)
        }
        for start, end in pairwise(sorted({*range(0, len(sent), size), *notices, len(sent)})):
            part = sent.take(slice(start, end))
            some = list(self._timeline.row_events(part))
            in_flight.append((some, part.is_revision, self._share(some, loans, issued)))
            issued += sum(event.is_forecast for event in some)
            must_wait = end == len(sent) or end in notices
            while len(in_flight) > (0 if must_wait or len(self._calls) == 1 else ahead):
                rows = [row or nothing for row in self._collect(*in_flight.popleft())]
                figures[done : done + len(rows)] = as_numbers(rows, self._names)
                done += len(rows)
                report(len(rows))
            if notice := notices.get(end):
                self._calls[self._owner[notice.stream]]("tell", some[-1].record, notice).result()
        return figures

    def finish(self) -> dict[str, Any]:
        """The workers' results, by stream in the order of their first events."""
        pools = self._lender.pool_states() if self._lender else {}
        for future in [call("take_pools", pools) for call in self._calls]:
            future.result()
        futures = [call("finish") for call in self._calls]
        results = {name: each for future in futures for name, each in future.result().items()}
        return {name: results[name] for name in self._owner if name in results}

    def _share(
        self, events: list[RowEvent], loans: Loans | None, first: int
    ) -> dict[int, Future[Any]]:
        """Send each event to the worker that owns its stream.

        The events' forecasts have the `loans` from the `first` on.
        """
        shares: dict[int, tuple[list[RowEvent], list[int]]] = defaultdict(lambda: ([], []))
        for event in events:
            if (name := event.record.stream) not in self._owner:
                # In turn and not by hash, which would share a few streams unevenly.
                home = name if self._lender else self._profile.home(name)
                self._owner[name] = self._homes.of(home) % len(self._calls)
            own, forecasts = shares[self._owner[name]]
            own.append(event)
            if event.is_forecast:
                forecasts.append(first)
                first += 1
        return {
            worker: self._calls[worker](
                "feed", own, loans and loans.take(np.array(places, np.int64))
            )
            for worker, (own, places) in shares.items()
        }

    def _collect(
        self, events: list[RowEvent], are_revisions: Bools, futures: dict[int, Future[Any]]
    ) -> list[list[Any] | None]:
        # This process's own share comes first, while the others are busy.
        outputs = {worker: iter(futures[worker].result()) for worker in sorted(futures)}
        rows = []
        for (is_forecast, record), is_revision in zip(events, are_revisions.tolist(), strict=True):
            figures, news = next(outputs[self._owner[record.stream]])
            if is_forecast:
                rows.append(figures)
            elif self.outcome_news is not None and not is_revision:
                self.outcome_news.append(news)
            if self._observe:
                for message in news:
                    self._observe(record, message)
        return rows
