"""What `feed` and `import` share: a table's events, with ids that are safe to send."""

from collections.abc import Iterator
from contextlib import ExitStack

import click

from streamuq.batch.repeated.editions import Ask, Editions, Sending, has_line_ids
from streamuq.cli import terminal
from streamuq.engine.events import Message
from streamuq.files.records import Record
from streamuq.schedule.row_events import message
from streamuq.schedule.timeline import Timeline


def events_to_send(
    timeline: Timeline, as_history: bool, ask: Ask
) -> Iterator[tuple[Record, Message]]:
    """A table's events for a service, each with its record.

    `ask` puts a read-only request to the receiver. Any refusal comes before this returns.
    """
    events: Iterator[Sending]
    if as_history:
        events = (("pair", row) for first, row in timeline if first and row.outcome is not None)
    else:
        events = (("forecast" if first else "outcome", record) for first, record in timeline)
    events = terminal.with_progress(events, lambda: timeline.progress)
    if has_line_ids(timeline.timing):
        editions = Editions(events, ask, click.get_current_context().with_resource(ExitStack()))
        for note in editions.notes:
            terminal.paragraph(note)
        events = terminal.with_progress(editions, lambda: editions.progress)
    return ((record, message(kind, record)) for kind, record in events)
