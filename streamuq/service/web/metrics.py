"""Prometheus metrics. Only a bounded number of windows get series of their own."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamuq._text import escape_controls
from streamuq.monitor.alert_options import KINDS
from streamuq.monitor.figures import COUNTS, FIGURES
from streamuq.service.protocol.wire import Message

_REPLIES = ("prediction", "score", "ack")
_SEGMENT_FIGURES = {
    "pairs": "A segment's pairs.",
    "coverage": "The share of a segment's outcomes in the crisp interval.",
    "bias": "A segment's mean of forecast less outcome.",
    "crps": "A segment's mean CRPS.",
    "low": "The least value in a segment of numbers.",
    "high": "The greatest value in a segment of numbers.",
}


def _label(value: object) -> str:
    return "" if value is None else escape_controls(str(value))


class _Figures(Collector):
    """The status and the windows' summaries as Prometheus metrics."""

    def __init__(self, status: Message, rows: list[Message], windows: int) -> None:
        self._status, self._rows, self._windows_in_all = status, rows, windows

    def collect(self) -> Iterator[Metric]:
        status, webhooks = self._status, self._status["webhooks"]
        reload = status["reload"]
        for name, text, value in (
            ("streams", "Streams.", status["streams"]),
            ("streams_idle", "Streams that are in the store alone.", status["idle_streams"]),
            ("streams_set_aside", "Streams that could not be recovered.", len(status["set_aside"])),
            ("damaged_records", "Unreadable at the last start.", status["damaged_records"]),
            ("store_bytes", "Size of the store.", status["store_bytes"]),
            ("journal_events", "Events since snapshots last began.", status["journal_events"]),
            ("storage_failing", "1 while events cannot be stored.", bool(status["storage_error"])),
            ("webhook_queue", "Alerts not yet delivered.", webhooks["queued"]),
            ("mutes", "Mutes in force.", len(status["mutes"])),
            (
                "reload_failed",
                "1 if the last reload was refused.",
                bool(reload and reload["error"]),
            ),
            (
                "windows_without_series",
                "Past metric_streams.",
                max(self._windows_in_all - len(self._rows), 0),
            ),
        ):
            yield GaugeMetricFamily(f"streamuq_{name}", text, value)
        for name, text, value in (
            ("published", "Messages published.", status["published"]),
            ("webhook_failures", "Failed attempts to deliver an alert.", webhooks["failures"]),
            ("webhook_dropped", "Alerts that were given up.", webhooks["dropped"]),
        ):
            yield CounterMetricFamily(f"streamuq_{name}", text, value)
        yield from self._counts()
        yield from self._windows()
        yield from self._segments()

    def _counts(self) -> Iterator[Metric]:
        replies = self._status["replies"]
        events = CounterMetricFamily("streamuq_events", "Events taken, by reply.", labels=["reply"])
        for reply in _REPLIES:
            events.add_metric([reply], replies.get(reply, 0))
        refusals = CounterMetricFamily("streamuq_refused", "Refusals, by cause.", labels=["code"])
        turned_away = self._status["turned_away"]
        for code in sorted({"invalid_field", *replies, *turned_away} - {*_REPLIES}):
            refusals.add_metric([code], replies.get(code, 0) + turned_away.get(code, 0))
        firing = GaugeMetricFamily("streamuq_alerts_firing", "Open episodes.", labels=["kind"])
        for kind in (*KINDS, "rule"):
            firing.add_metric([kind], self._status["alerts"].get(kind, 0))
        yield from (events, refusals, firing)

    def _windows(self) -> Iterator[Metric]:
        labelled = {(_label(row["stream"]), _label(row["horizon"])): row for row in self._rows}
        for figure, name, text in (
            ("n", "window_pairs", COUNTS["n"]),
            *(
                (own.name, f"recent_{own.name}", f"Over the recent pairs. {own.meaning}")
                for own in FIGURES
                if own.is_headline
            ),
        ):
            family = GaugeMetricFamily(f"streamuq_{name}", text, labels=["stream", "horizon"])
            for labels, row in labelled.items():
                if row[figure] is not None:
                    family.add_metric(labels, row[figure])
            yield family

    def _segments(self) -> Iterator[Metric]:
        labelled = {
            tuple(map(_label, (row["stream"], row["horizon"], own["feature"], own["label"]))): own
            for row in self._rows
            for own in row["segments"]
        }
        names = ["stream", "horizon", "feature", "segment"]
        for figure, text in _SEGMENT_FIGURES.items():
            family = GaugeMetricFamily(f"streamuq_segment_{figure}", text, labels=names)
            for labels, segment in labelled.items():
                if segment.get(figure) is not None:
                    family.add_metric(labels, segment[figure])
            yield family


def exposition(status: Message, rows: list[Message], windows: int) -> bytes:
    """The text that Prometheus scrapes.

    `rows` are those of the `windows` that get series of their own.
    """
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Figures(status, rows, windows))
    return generate_latest(registry)
