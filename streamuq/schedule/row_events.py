"""The two things that happen to a row, and the messages that say so to the engine."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from streamuq.columns.block import Labels
from streamuq.engine.events import Message
from streamuq.files.conversion import objects, records_of
from streamuq.files.records import Record
from streamuq.schedule.events import Events

_AHEAD = Record._fields.index("ahead")


class RowEvent(NamedTuple):
    """One event of a row: its forecast is issued, or else its outcome becomes known."""

    is_forecast: bool
    record: Record

    def message(self) -> Message:
        return message("forecast" if self.is_forecast else "outcome", self.record)


def message(kind: str, record: Record) -> Message:
    """The engine's event for a record, of the kind `forecast`, `outcome` or `pair`."""
    event: Message = {"type": kind, "stream": record.stream, "id": record.id}
    if kind == "pair":
        event |= {"forecast": record.forecast, "outcome": record.outcome}
    else:
        event["value"] = record.forecast if kind == "forecast" else record.outcome
    if record.members and kind != "outcome":
        event["members"] = record.members
    if record.quantiles and kind != "outcome":
        event["quantiles"] = record.quantiles
    if record.features is not None and kind != "outcome":
        event["features"] = record.features
    if record.horizon is not None:
        event["horizon"] = record.horizon
    if record.time is not None:
        event["time"] = record.time
    return event


def row_events(events: Events, ids: list[str], labels: Labels, dated: bool) -> Iterator[RowEvent]:
    records = records_of(replace(events, id=objects(ids)), labels, dated)
    aheads = map(labels.horizons.values.__getitem__, events.ahead.tolist())
    for is_forecast, record, ahead, known in zip(
        events.is_forecast.tolist(), records, aheads, events.known.tolist(), strict=True
    ):
        yield RowEvent(
            is_forecast,
            Record._make((*record[:_AHEAD], ahead, known, record.quantiles, record.file)),
        )
