"""The two things that happen to a row, and the messages that say so to the engine."""

from typing import Any, NamedTuple

from streamuq.engine.events import Message
from streamuq.files.records import Record


class RowEvent(NamedTuple):
    """The forecast is issued, or else its outcome becomes known."""

    is_forecast: bool
    record: Record

    def message(self) -> Message:
        return message("forecast" if self.is_forecast else "outcome", self.record)


def message(kind: str, record: Record) -> Message:
    event: Message = {"type": kind, "stream": record.stream, "id": record.id}
    if kind == "pair":
        event |= {"forecast": record.forecast, "outcome": record.outcome}
    else:
        event["value"] = record.forecast if kind == "forecast" else record.outcome
    if record.members and kind != "outcome":
        event["members"] = record.members
    if record.features is not None and kind != "outcome":
        event["features"] = record.features
    if record.horizon is not None:
        event["horizon"] = record.horizon
    if record.time is not None:
        event["time"] = record.time
    return event


def canonical(record: Record) -> tuple[Any, ...]:
    """An order for the rows of one time that does not depend on where they stand in the file."""
    inputs = repr((record.members, record.features, record.run))
    known = record.outcome is None, record.outcome or 0.0
    return record.issued or 0.0, str(record.horizon), record.forecast, inputs, known
