"""What a replay says beyond its rows: each stream's final statistics, and the alerts."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import ExitStack
from typing import Any

from streamuq.batch import summary
from streamuq.batch.endings import Ending, RowsOnDisk
from streamuq.batch.engine_predictor import EngineWorker
from streamuq.batch.playing import Played
from streamuq.batch.predictions import Extras
from streamuq.calibration.pool.loans import Loans
from streamuq.engine.events import Message, window_name
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN, Record
from streamuq.monitor.scorecards import card_figures
from streamuq.schedule.row_events import RowEvent
from streamuq.schedule.timeline import Timeline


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
        self._on_disk = RowsOnDisk(noun, self._resources)

    def feed(self, events: list[RowEvent], loans: Loans | None) -> list[Any]:
        outputs = super().feed(events, loans)
        self._on_disk.lines.add(record for is_forecast, record in events if is_forecast)
        self._on_disk.pairs.add(self._scored)
        self._scored.clear()
        return outputs

    def finish(self) -> dict[str, Ending]:
        with self._resources:
            return {name: self._ending(stream) for name, stream in self.core.streams.items()}

    def play(self, event: RowEvent) -> Played:
        played = super().play(event)
        for message in played.news:
            if message["type"] == "score":
                window = window_name(message["stream"], message["horizon"])
                self._scored.append((window, message["forecast"], message["outcome"]))
        self.keep_alerts(event.record, played.news)
        return played

    def keep_alerts(self, record: Record, news: list[Message]) -> None:
        for message in news:
            if message["type"] == "alert":
                self._alerts[message["stream"]].append((record, message))

    def _ending(self, stream: Stream) -> Ending:
        horizons = {
            horizon: (self.core.stats(stream, horizon, fresh=True)(), track.statistics)
            for horizon, track in stream.tracks.items()
        }
        return self._on_disk.completed(Ending.of(stream.name, horizons, self._alerts[stream.name]))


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
    notes = [*timeline.notes(reader), *summary.features_notes(reader, sizes, profile)]
    notes += summary.unused_quantiles(reader)
    return {
        "streams": streams,
        "alerts": [alert for _, alert in alerts],
        "skipped": reader.skipped.summary(),
        "assumed": timeline.assumed(),
        "zoned": timing.zoned,
        "summary": summary.of(streams) | card_figures([c for each in endings for c in each.cards]),
        "notes": reader.notes + notes,
        "advice": summary.short_series_advice(sizes, profile),
    }
