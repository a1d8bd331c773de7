"""`streamuq feed`."""

import time
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import click

from streamuq._durations import Span
from streamuq.cli import terminal
from streamuq.cli.options import client_flags, column_flags, delay_flag, files_argument
from streamuq.service.client import Client
from streamuq.service.protocol import wire

_ERRORS_SHOWN = 10


@click.command()
@files_argument
@column_flags
@delay_flag
@click.option(
    "--rate",
    type=click.FloatRange(0, min_open=True),
    metavar="N",
    help="Forecasts a second.  [default: as fast as the service answers]",
)
@click.option("--backfill", is_flag=True, help="Send pairs as history: learned and not scored.")
@click.option(
    "--pooled", is_flag=True, help="The service pools these streams: send all in time order."
)
@client_flags
def feed(
    file: tuple[Path, ...],
    columns: dict[str, Any],
    delay: Span,
    rate: float | None,
    backfill: bool,
    pooled: bool,
    connection: dict[str, Any],
) -> None:
    """Send FILE to a running service as a live stream."""
    from streamuq.cli.sending import events_to_send

    delay = Span(0) if backfill else delay
    reader = terminal.open_reader(file, columns | {"reads_booleans": True}, delay.unit != "step")
    timeline = terminal.open_timeline(reader, delay, pooled)
    size = wire.CLIENT_BATCH if rate is None else int(min(rate / 20 + 1, wire.CLIENT_BATCH))
    replies: Counter[str] = Counter()
    with Client(**connection) as client:
        events = events_to_send(timeline, backfill, client.send)
        started, rows = time.monotonic(), 0
        while batch := list(islice(events, size)):
            if rate is not None:
                time.sleep(max(started + rows / rate - time.monotonic(), 0))
            answers = client.send([event for _, event in batch])
            for (record, event), reply in zip(batch, answers, strict=True):
                rows += event["type"] != "outcome"
                replies[reply.get("status") or reply["type"]] += 1
                if reply["type"] == "error" and replies["error"] <= _ERRORS_SHOWN:
                    problem = f"line {record.shown_line}: {reply['message']}"
                    click.echo(terminal.printable_error(problem), err=True)
    counts = ", ".join(f"{count:,} {kind}" for kind, count in replies.items())
    click.echo(f"Sent {rows:,} rows. Replies: {counts or 'none'}.")
    if not backfill:
        terminal.assumed({"assumed": timeline.assumed()})
    terminal.closing_notes(reader, timeline.notes(reader))
    if replies["error"]:
        raise click.ClickException(f"the service refused {replies['error']:,} events")
