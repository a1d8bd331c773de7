"""Run a timeline through the engine, with no server."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from streamuq.batch import summary
from streamuq.batch.exact_cpa import ExactCpa
from streamuq.batch.playing import Played, play
from streamuq.batch.predictions import Extras, Predicted
from streamuq.batch.repairs import BadRows
from streamuq.batch.scenarios import Shuffler
from streamuq.batch.timing.row_events import RowEvent
from streamuq.batch.timing.timeline import Timeline, Watch
from streamuq.batch.workers import Jobs, Spread
from streamuq.engine.core import Core
from streamuq.engine.events import Message, window_name
from streamuq.engine.issued import listed
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.files.ordering import Spool, scratch_database
from streamuq.files.records import IN_TURN, Record

Observe = Callable[[Record, Message], None]


class _Ending(NamedTuple):
    """What is left to say of a stream at the end of the table."""

    windows: dict[str, Message]
    alerts: list[tuple[Record, Message]]


class _Predictor:
    def __init__(self, profile: Profile, extras: Extras | None, news: bool) -> None:
        self._core, self._extras, self._news = Core(profile), extras, news

    def feed(self, events: list[RowEvent]) -> list[Any]:
        return [self._output(self._play(event)) for event in events]

    def finish(self) -> dict[str, _Ending]:
        return {}

    def _play(self, event: RowEvent) -> Played:
        return play(self._core, event, self._extras)

    def _output(self, played: Played) -> Played | None:
        event, figures, marginal, news = played
        if self._news or (self._extras and self._extras.scenarios and not event.is_forecast):
            return Played(event, figures, marginal, [*map(listed, news)])
        return Played(event, figures, marginal, []) if figures else None


class _Summariser(_Predictor):
    """Also keeps the alerts, and works out each stream's final statistics."""

    def __init__(self, profile: Profile, extras: Extras | None, news: bool, noun: str) -> None:
        super().__init__(profile, extras, news)
        self._alerts: dict[str, list[tuple[Record, Message]]] = defaultdict(list)
        self._scored: list[tuple[str, float, float]] = []
        self._resources = ExitStack()
        database = self._resources.enter_context(scratch_database())
        self._pairs, self._rows = ExactCpa(database), BadRows(database, noun)

    def feed(self, events: list[RowEvent]) -> list[Any]:
        outputs = super().feed(events)
        self._rows.add(record for is_forecast, record in events if is_forecast)
        self._pairs.add(self._scored)
        self._scored.clear()
        return outputs

    def finish(self) -> dict[str, _Ending]:
        with self._resources:
            return {
                name: _Ending(
                    self._final_stats(stream),
                    [(record, self._rows.pointed_at(a)) for record, a in self._alerts[name]],
                )
                for name, stream in self._core.streams.items()
            }

    def _play(self, event: RowEvent) -> Played:
        played = super()._play(event)
        for message in played.news:
            if message["type"] == "score":
                window = window_name(message["stream"], message["horizon"])
                self._scored.append((window, message["forecast"], message["outcome"]))
            elif message["type"] == "alert":
                self._alerts[event.record.stream].append((event.record, message))
        return played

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
        stats["alerts"] = [self._rows.pointed_at(alert) for alert in stats["alerts"]]
        stats.pop("type", None)
        return stats


class Replay:
    """Iterate for the rows' predictions, unless `extras` is None. Then ask for the `result`.

    `observe` gets every published message, with the record whose event caused it. `noun` is
    what alerts call a place in the table. A replay that is not `summarised` has no result.
    """

    def __init__(
        self,
        timeline: Timeline,
        profile: Profile,
        extras: Extras | None,
        observe: Observe | None = None,
        jobs: Jobs | None = None,
        watch: Watch = lambda items, _: items,
        noun: str = "line",
        summarised: bool = True,
    ) -> None:
        self._timeline, self._observe, self._profile = timeline, observe, profile
        self._extras, self._summarised = extras, summarised
        worker = partial(_Summariser, noun=noun) if summarised else _Predictor
        make = partial(worker, profile, extras, observe is not None)
        events = watch(timeline, lambda: timeline.progress)
        self._spread = Spread(make, events, jobs or Jobs(), profile.home, bool(extras or observe))

    def __iter__(self) -> Iterator[Predicted]:
        predictions: Iterable[Predicted] = self._predictions()
        with ExitStack() as stack:
            if self._timeline.follows_lines:
                spool: Spool[Predicted] = Spool(stack, keys=1)
                for predicted in predictions:
                    spool.add(predicted, predicted.record.line)
                predictions = spool
            yield from predictions

    def _played(self) -> Iterator[Played]:
        for played in filter(None, self._spread):
            if self._observe:
                for message in played.news:
                    self._observe(played.event.record, message)
            yield played

    def _predictions(self) -> Iterator[Predicted]:
        if self._extras and self._extras.scenarios:
            return Shuffler(self._extras, self._profile.defaults.seed).predictions(self._played())
        return (Predicted(p.event.record, p.figures) for p in self._played() if p.figures)

    def result(self) -> dict[str, Any]:
        """What `replay --json` prints."""
        if not self._summarised:
            raise RuntimeError("a replay that is not summarised has no result")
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
