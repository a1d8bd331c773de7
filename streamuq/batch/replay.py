"""What a replay says beyond its rows: each stream's final statistics, and the alerts."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import ExitStack
from typing import Any, NamedTuple

from streamuq.batch import summary
from streamuq.batch.engine_predictor import EngineWorker
from streamuq.batch.exact_cpa import ExactCpa
from streamuq.batch.playing import Played
from streamuq.batch.predictions import Extras
from streamuq.batch.repairs import BadRows
from streamuq.calibration.pool.loans import Loans
from streamuq.engine.events import Message, window_name
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.files.ordering import scratch_database
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN, Record
from streamuq.schedule.row_events import RowEvent
from streamuq.schedule.timeline import Timeline


class Ending(NamedTuple):
    """What is left to say of a stream at the end of the table."""

    windows: dict[str, Message]
    alerts: list[tuple[Record, Message]]


class Summariser(EngineWorker):
    """A worker that also keeps the alerts, and works out each stream's final statistics."""

    def __init__(
        self, profile: Profile, extras: Extras | None, has_observer: bool, noun: str
    ) -> None:
        """`noun` is what alerts call a place in the table."""
        super().__init__(profile, extras, has_observer)
        self._alerts: dict[str, list[tuple[Record, Message]]] = defaultdict(list)
        self._scored: list[tuple[str, float, float]] = []
        self._resources = ExitStack()
        database = self._resources.enter_context(scratch_database())
        self._pairs, self._rows = ExactCpa(database), BadRows(database, noun)

    def feed(self, events: list[RowEvent], loans: Loans | None) -> list[Any]:
        outputs = super().feed(events, loans)
        self._rows.add(record for is_forecast, record in events if is_forecast)
        self._pairs.add(self._scored)
        self._scored.clear()
        return outputs

    def finish(self) -> dict[str, Ending]:
        with self._resources:
            return {
                name: Ending(
                    self._final_stats(stream),
                    [(record, self._rows.pointed_at(a)) for record, a in self._alerts[name]],
                )
                for name, stream in self.core.streams.items()
            }

    def play(self, event: RowEvent) -> Played:
        played = super().play(event)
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
            name: self._completed(self.core.stats(stream, horizon, fresh=True)(), [name])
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


def result_of(
    endings: Collection[Ending], reader: Reader, timeline: Timeline, profile: Profile
) -> dict[str, Any]:
    """What `replay --json` prints."""
    timing = timeline.timing
    by_line = timing.kind == IN_TURN and timing.in_order and not timing.backwards
    alerts = [alert for ending in endings for alert in ending.alerts]
    alerts.sort(key=lambda alert: alert[0].line if by_line else alert[0].target or 0.0)
    streams = {name: stats for ending in endings for name, stats in ending.windows.items()}
    windows = (s for s in streams.values() if s["horizon"] is not None or s["horizons"] == [None])
    sizes = [stats["pairs"] for stats in windows]
    return {
        "streams": streams,
        "alerts": [alert for _, alert in alerts],
        "skipped": reader.skipped.summary(),
        "assumed": timeline.assumed(),
        "summary": summary.of(streams),
        "notes": reader.notes + timeline.notes(reader),
        "advice": summary.short_series_advice(sizes, profile),
    }
