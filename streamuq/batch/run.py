"""One run over a table: its set-up, and the loop that every command and call goes through.

1. The reader gives blocks of typed columns, and the timeline puts them in order.
2. The pools make their loans, and the row driver predicts; or else the engine does both.
3. Scenarios are drawn from the rows' quantiles.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._durations import Span
from streamuq.batch import defaults
from streamuq.batch.cumulative import check_settings_for_sums
from streamuq.batch.engine_predictor import EnginePredictor, EngineWorker, Observe
from streamuq.batch.fleet.verdict import FleetVerdict
from streamuq.batch.model_ranking import ModelRanking
from streamuq.batch.observing import Observer
from streamuq.batch.predictions import Extras, Predict, Predictions, figure_names
from streamuq.batch.progress import progress_bar, with_progress
from streamuq.batch.replay import Summariser, result_of
from streamuq.batch.row_predictor import RowPredictor, needs_engine
from streamuq.batch.row_replay import RowReplay, monitors_need_engine
from streamuq.batch.scenarios import BlockShuffler, Shuffler
from streamuq.batch.summary import features_notes
from streamuq.batch.supports import support_notes
from streamuq.batch.table_errors import TableErrors
from streamuq.batch.table_segments import TableSegments
from streamuq.batch.writers import Layout
from streamuq.calibration.support import BINARY
from streamuq.columns.grouping import in_order
from streamuq.columns.sorting import Sorter
from streamuq.driver.lending import Lender
from streamuq.driver.rows import RowDriver
from streamuq.driver.workers import Jobs, started
from streamuq.engine.events import Message
from streamuq.engine.settings import Profile, Settings
from streamuq.errors import InputError
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN
from streamuq.schedule.events import Events
from streamuq.schedule.ids import known_by_times
from streamuq.schedule.timeline import Timeline, numbered_rows

# The user's settings, over the given defaults.
ProfileOver = Callable[[dict[str, Any]], Profile]
# A block has no more figures than this, unless one moment has.
_MOST_FIGURES = 20_000_000
# The engine's statistics keep the score of an outcome's first value.
_NO_LATEST_SCORES = (
    "revised outcomes cannot be summed up by their latest values together with --id, scenarios, "
    "--max-age, alert rules, alerts.forget or limits on waiting; leave that out, or use "
    "calibrate, which scores each row"
)


def _drain(predictions: Iterator[Predictions]) -> None:
    deque(predictions, maxlen=0)


def needs_dates(profile: Profile, delay: Span) -> bool:
    return bool(profile.defaults.max_age) or delay.unit != "step"


def timeline_of(reader: Reader, delay: Span, pooled: bool, by_times: bool = False) -> Timeline:
    """Read a table. With `by_times`, its ids follow from its times, if it has any."""
    timing = reader.timing
    rows: Iterable[Events] = numbered_rows(
        with_progress(reader.blocks(), lambda: reader.progress, 1)
    )
    if by_times and timing.kind == IN_TURN and reader.rows.times:
        if timing.ids != "given":
            rows = known_by_times(rows)
        timing = replace(timing, ids="final")
    with ExitStack() as stack:
        timeline = stack.enter_context(Timeline(rows, reader.labels, timing, delay, pooled))
        if timeline.run_sums:
            timeline.run_sums.check()
        stack.pop_all()
    return timeline


class TableRun:
    """A table that is ready to be predicted or replayed.

    Making it reads and schedules the table. It lasts until `stack` closes. A data frame's ids
    follow from its times, so that the order of its rows changes no PIT.
    """

    def __init__(
        self,
        reader: Reader,
        delay: Span,
        profile_over: ProfileOver,
        extras: Extras,
        jobs: Jobs,
        stack: ExitStack,
        is_frame: bool = False,
    ) -> None:
        self.reader, self.jobs, self.stack = reader, jobs, stack
        levels = defaults.levels_for(reader.labels)
        self._profile_over: ProfileOver = lambda fallbacks: profile_over(levels | fallbacks)
        self.profile = self._profile_over({})
        if reader.timing.cumulative:
            check_settings_for_sums(self.profile)
        self.extras = extras = extras.under(self.profile)
        together = self.profile.has_pools or bool(extras.scenarios)
        self.timeline = stack.enter_context(timeline_of(reader, delay, together, is_frame))
        self.figure_names = figure_names(self.profile.defaults.levels, extras)
        self._noun = "row" if is_frame else "line"

    @property
    def layout(self) -> Layout:
        timeline = self.timeline
        return Layout(self.figure_names, timeline.timing, timeline.labels, timeline.whole_horizons)

    @property
    def stream_settings(self) -> list[Settings]:
        """Each stream's settings, by its code."""
        return [*map(self.profile.of, self.timeline.labels.streams.values)]

    @property
    def is_binary(self) -> bool:
        """Whether all of the table's forecasts are probabilities."""
        return {own.support for own in self.stream_settings} == {BINARY}

    def advice(self) -> list[str]:
        """Notes on settings that would suit the table better."""
        notes = features_notes(self.reader, self.timeline.track_sizes.tolist(), self.profile)
        return notes + support_notes(self.timeline, self.profile)

    def engine_profile(self) -> Profile:
        """The settings, with room for all the forecasts that will wait."""
        return self._profile_over(defaults.roomy(self.timeline.waits.most))

    def row_driver(self, passes: int = 1, keeps_last: bool = False) -> RowDriver:
        """A row driver that is sized for so many `passes` over the table."""
        timeline = self.timeline
        members, size = timeline.labels.members, (passes * timeline.forecasts, len(timeline.tracks))
        return RowDriver(members, timeline.timing.dated, self.jobs, size, self.stack, keeps_last)

    def predictions(self) -> Iterator[Predictions]:
        """The rows with their figures, with no monitors unless a setting needs them."""
        if self._needs_engine:
            profile = self.engine_profile()
            engine = self.engine(partial(EngineWorker, profile, self.extras, False), profile)
            return self._predictions(engine.predict, engine.outcome_news)
        settings = self.stream_settings
        asked = self.profile.defaults.levels, self.extras
        rows = RowPredictor(self.timeline, settings, asked, self.row_driver())
        lender = Lender(self.timeline, settings)
        return self._predictions(
            lambda events, report: rows.predict(events, lender.lend(events), report)
        )

    def replay(
        self, take: Callable[[Iterator[Predictions]], object] | None, observer: Observer | None
    ) -> dict[str, Any]:
        """Run the monitors too, and return what `replay --json` prints. `take` takes all rows."""
        profile, take = self.engine_profile(), take or _drain
        errors = TableErrors(self.timeline, profile.defaults.levels)
        segments = TableSegments(self.stream_settings, self.figure_names)
        fleet = FleetVerdict(self.timeline, self.stream_settings, self.figure_names)
        models, crps = self.model_ranking(), self.figure_names.index("crps")

        def count(block: Predictions) -> None:
            for counter in (errors, segments, fleet):
                counter.add(block)
            models.add(block, block.figures[:, crps, None])

        if self._needs_engine or monitors_need_engine(self.timeline, profile):
            if self.timeline.timing.has_revisions:
                raise InputError(_NO_LATEST_SCORES)
            make = partial(Summariser, profile, self.extras, observer is not None, self._noun)
            engine = self.engine(make, profile, observer.observe if observer else None)
            take(self._predictions(engine.predict, engine.outcome_news, count=count))
            endings = [*engine.finish().values()]
        else:
            driver = self.row_driver(keeps_last=observer is not None)
            rows = RowReplay(self.timeline, (profile, self.extras), driver, observer)
            take(self._predictions(rows.predict, width=rows.width, count=count))
            endings = rows.finish(self._noun)
        errors.add_to({name: own for ending in endings for name, own in ending.windows.items()})
        result = result_of(endings, self.reader, self.timeline, profile)
        result["summary"] |= fleet.summary() | {"segments": segments.figures()}
        if ranked := models.ranked():
            result["summary"]["models"] = ranked
        return result

    def model_ranking(self) -> ModelRanking:
        return ModelRanking(self.reader, self.timeline, self.is_binary, self.stack)

    def engine(
        self, make: Callable[[], EngineWorker], profile: Profile, observe: Observe | None = None
    ) -> EnginePredictor:
        timeline, lender = self.timeline, None
        parts = len({*map(profile.home, timeline.labels.streams.values)})
        settings = [*map(profile.of, timeline.labels.streams.values)]
        only_lends = all(own.borrows for own in settings if own.pool)
        if profile.has_pools and only_lends and not (self._needs_engine or timeline.labels.levels):
            lender = Lender(timeline, settings, at_the_end=True)
            parts = len(timeline.labels.streams)
        workers = started(make, self.jobs.for_rows(timeline.forecasts, parts))
        calls = self.stack.enter_context(workers)
        return EnginePredictor(timeline, (profile, self.extras), calls, lender, observe)

    def each_block(
        self, predict: Predict, width: int, passes: int = 1
    ) -> Iterator[tuple[Events, Floats]]:
        """The timeline's blocks, each with its figures: `width` numbers a forecast."""
        total, done = passes * self.timeline.forecasts, 0
        with progress_bar() as show:

            def report(forecasts: int) -> None:
                nonlocal done
                done += forecasts
                show(done / max(total, 1))

            for events in self.timeline.blocks(2 * _MOST_FIGURES // width):
                yield events, predict(events, report)

    def in_table_order(self, predictions: Iterable[Predictions]) -> Iterator[Predictions]:
        """The predictions in the order in which a file's rows are written."""
        if not self.timeline.follows_lines:
            yield from predictions
            return
        by_line: Sorter[Predictions] = Sorter("line", self.stack)
        for block in predictions:
            by_line.add(block)
        for block in by_line:
            yield block.take(in_order(block.line))

    @property
    def _needs_engine(self) -> bool:
        # Scenarios follow past PITs, and only the engine has those of the values as first known.
        if self.extras.scenarios and self.timeline.timing.has_revisions:
            return True
        return needs_engine(self.timeline, self.profile, self.reader.repeats_lines)

    def _predictions(
        self,
        predict: Predict,
        outcome_news: deque[list[Message]] | None = None,
        width: int = 0,
        count: Callable[[Predictions], None] | None = None,
    ) -> Iterator[Predictions]:
        """The rows that got a prediction. `count` sees each block, with its inputs."""
        names, shuffler = self.figure_names, None
        if self.extras.scenarios:
            runs = Shuffler(self.extras, self.profile.defaults.seed)
            shuffler = BlockShuffler(self.timeline, runs, names, outcome_news)
        for events, figures in self.each_block(predict, width or len(names)):
            if shuffler:
                shuffler.shuffle(events, figures)
            block = Predictions.with_figures(events.take(events.is_forecast), figures)
            is_missing = np.isnan(figures[:, 0])
            if is_missing.any():
                block = block.take(~is_missing)
            if count:
                count(block)
            yield block.without_inputs()
