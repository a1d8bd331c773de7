"""Run a timeline through the engine, with no server."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from streamuq._undo import Undo
from streamuq.batch import summary
from streamuq.batch.exact_cpa import ExactCpa
from streamuq.batch.predictions import Predicted, figures_of
from streamuq.batch.row_events import RowEvent
from streamuq.batch.timeline import Timeline, Watch
from streamuq.batch.workers import Jobs, Spread
from streamuq.engine.core import Core, completed
from streamuq.engine.events import Message, window_name
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.errors import InputError
from streamuq.files.ordering import Spool, scratch_database
from streamuq.files.records import IN_TURN, Record

Observe = Callable[[Record, Message], None]


class _Output(NamedTuple):
    """What an event caused, as far as it is wanted."""

    record: Record
    figures: list[Any] | None
    messages: list[Message]


class _Ending(NamedTuple):
    """What is left to say of a stream at the end of the table."""

    windows: dict[str, Message]
    alerts: list[tuple[Record, Message]]


class _Replayer:
    def __init__(self, profile: Profile, figures: bool, messages: bool) -> None:
        self._core, self._figures, self._messages = Core(profile), figures, messages
        self._alerts: dict[str, list[tuple[Record, Message]]] = defaultdict(list)
        self._resources = ExitStack()
        self._pairs = ExactCpa(self._resources.enter_context(scratch_database()))

    def feed(self, events: list[RowEvent]) -> list[Any]:
        return [self._play(event) for event in events]

    def finish(self) -> dict[str, _Ending]:
        with self._resources:
            return {
                name: _Ending(self._final_stats(stream), self._alerts[name])
                for name, stream in self._core.streams.items()
            }

    def _play(self, event: RowEvent) -> _Output | None:
        record = event.record
        now = record.issued if event.is_forecast and record.issued is not None else record.time
        answer = self._core.process(event.message(), now if record.time and now else 0.0, Undo())
        reply = completed(answer.reply)
        if reply["type"] == "error":
            raise InputError(f"line {record.line}: {reply['message']}")
        for message in answer.news:
            if message["type"] == "score":
                window = window_name(message["stream"], message["horizon"])
                self._pairs.add(window, message["forecast"], message["outcome"])
            elif message["type"] == "alert":
                self._alerts[record.stream].append((record, message))
        figures = None
        if self._figures and reply["type"] == "prediction":
            figures = figures_of(reply, self._scores(record, answer.news))
        messages = answer.news if self._messages else []
        return _Output(record, figures, messages) if figures or messages else None

    def _scores(self, record: Record, news: list[Message]) -> list[float | None]:
        """The CRPS and PIT that a row will get, known early so that rows can go out in order."""
        for message in news:
            if message["type"] == "score":
                return [message["crps"], message["pit"]]
        if record.outcome is None:
            return [None, None]
        stream = self._core.streams[record.stream]
        issued = stream.waiting.entries[record.id].forecasts[record.horizon]
        return [*issued.score(record.outcome, stream.draw(record.id))]

    def _final_stats(self, stream: Stream) -> dict[str, Message]:
        """Under the stream's own name, its figures over all horizons."""
        horizons = sorted(stream.tracks, key=summary.horizon_order)
        names = [window_name(stream.name, horizon) for horizon in horizons]
        windows = {
            name: self._completed(self._core.stats(stream, horizon, fresh=True)(), [name])
            for name, horizon in zip(names, horizons, strict=True)
        }
        if horizons == [None]:
            return windows
        whole = self._completed(summary.over_horizons(stream, list(windows.values())), names)
        return {stream.name: whole} | {n: s for n, s in windows.items() if n != stream.name}

    def _completed(self, stats: Message, windows: list[str]) -> Message:
        if stats["pairs"] > stats["analysis"]["pairs"]:
            stats["cpa"] = self._pairs.cpa(*windows)
        stats.pop("type", None)
        return stats


class Replay:
    """Iterate for the rows' predictions, if `figures` are wanted. Then ask for the `result`.

    `observe` gets every published message, with the record whose event caused it.
    """

    def __init__(
        self,
        timeline: Timeline,
        profile: Profile,
        figures: bool,
        observe: Observe | None = None,
        jobs: Jobs | None = None,
        watch: Watch = lambda items, _: items,
    ) -> None:
        self._timeline, self._observe, self._profile = timeline, observe, profile
        make = partial(_Replayer, profile, figures, observe is not None)
        events = watch(timeline, lambda: timeline.progress)
        self._spread = Spread(
            make, events, jobs or Jobs(), profile.home, figures or observe is not None
        )

    def __iter__(self) -> Iterator[Predicted]:
        predictions: Iterable[Predicted] = self._predictions()
        with ExitStack() as stack:
            if self._timeline.follows_lines:
                spool: Spool[Predicted] = Spool(stack, keys=1)
                for predicted in predictions:
                    spool.add(predicted, predicted.record.line)
                predictions = spool
            yield from predictions

    def _predictions(self) -> Iterator[Predicted]:
        for record, figures, messages in filter(None, self._spread):
            if self._observe:
                for message in messages:
                    self._observe(record, message)
            if figures:
                yield Predicted(record, figures)

    def result(self) -> dict[str, Any]:
        """What `replay --json` prints."""
        timeline, endings = self._timeline, self._spread.results.values()
        timing, reader = timeline.timing, timeline.reader
        by_line = timing.kind == IN_TURN and timing.in_order and not timing.backwards
        alerts = [alert for ending in endings for alert in ending.alerts]
        alerts.sort(key=lambda alert: alert[0].line if by_line else alert[0].target)
        streams = {name: stats for ending in endings for name, stats in ending.windows.items()}
        windows = (
            s for s in streams.values() if s["horizon"] is not None or s["horizons"] == [None]
        )
        sizes = [stats["pairs"] for stats in windows]
        return {
            "streams": streams,
            "alerts": [alert for _, alert in alerts],
            "skipped": reader.skipped.summary(),
            "assumed": timeline.assumed(),
            "summary": summary.of(streams),
            "notes": reader.notes + timeline.notes(),
            "advice": summary.short_series_advice(sizes, self._profile),
        }
