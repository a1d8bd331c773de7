"""The commands that look after streams."""

import json
import os
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import click

from streamuq._durations import Span
from streamuq._stored import from_document, is_document, read_file, replacing
from streamuq.cli import terminal
from streamuq.cli.admin.asking import asking, json_flag, sending, state_flag
from streamuq.cli.options import client_flags, column_flags, files_argument
from streamuq.errors import InputError
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

_PATH = click.Path(path_type=Path)
yes_flag = click.option("--yes", is_flag=True, help="Do not ask first.")


@click.command()
@json_flag
@state_flag
@client_flags
def streams(as_json: bool, state: str | None, connection: dict[str, Any]) -> None:
    """List the streams."""
    rows: list[Message] = []
    with asking(connection, state) as ask:
        while page := ask({"type": "streams", "after": rows and rows[-1]["stream"]})["streams"]:
            rows += page
    if as_json:
        click.echo(json.dumps({"streams": rows}))
        return
    figures = ("horizons", "n", "pairs", "waiting")
    cells = (
        [row["stream"], *(f"{row[name]:,}" for name in figures), ", ".join(row["alerts"])]
        for row in rows
    )
    terminal.console().print(terminal.table(["stream", *figures, "alerts"], cells))


@click.command()
@click.argument("stream")
@click.argument("file", type=_PATH)
@state_flag
@client_flags
def export(stream: str, file: Path, state: str | None, connection: dict[str, Any]) -> None:
    """Write all that is known of STREAM to FILE."""
    with asking(connection, state) as ask, replacing(file) as output:
        output.write(ask({"type": "export", "stream": stream})["data"])
    click.echo(terminal.printable(f"Exported {stream} to {file}."))


@click.command("import")
@files_argument
@click.option("--as", "name", metavar="NAME", help="The stream's new name.")
@column_flags
@state_flag
@client_flags
def import_(
    file: tuple[Path, ...],
    name: str | None,
    columns: dict[str, Any],
    state: str | None,
    connection: dict[str, Any],
) -> None:
    """Add the stream that `export` wrote to FILE, or load FILE's pairs as history."""
    # An unreadable file goes to the reader, which says why.
    first, *more = file
    if more or not (first.is_file() and os.access(first, os.R_OK) and is_document(first)):
        _import_history(file, name, columns, state, connection)
        return
    data = read_file(first)
    name = name or from_document(data, "stream", str(first))["name"]
    with asking(connection, state, "create") as ask:
        ask({"type": "import", "stream": name, "data": data})
    click.echo(terminal.printable(f"Imported {name}."))


def _import_history(
    files: tuple[Path, ...],
    name: str | None,
    columns: dict[str, Any],
    state: str | None,
    connection: dict[str, Any],
) -> None:
    """Send the files' pairs to a service or a store as history, and say what became of them."""
    from streamuq.cli.sending import events_to_send

    reader = terminal.open_reader(files, columns | {"reads_booleans": True}, False, stream=name)
    timeline = terminal.open_timeline(reader, Span(0))
    replies: Counter[str] = Counter()
    with sending(connection, state, "create") as (ask, send):
        events = events_to_send(timeline, True, ask)
        while batch := list(islice(events, wire.CLIENT_BATCH)):
            for (record, _), reply in zip(batch, send([e for _, e in batch]), strict=True):
                if reply["type"] == "error":
                    raise InputError(f"line {record.shown_line}: {reply['message']}", reply["code"])
                replies[reply["status"]] += 1
    if not replies:
        skipped = terminal.skipped_lines(reader)
        raise InputError("; ".join([f"{reader.rows.name} has no row with a pair", *skipped]))
    counts = ", ".join(f"{count:,} {status}" for status, count in replies.items())
    click.echo(f"Imported pairs as history: {counts}.")
    terminal.closing_notes(reader, timeline.notes(reader))


def _change(request: Message, question: str, state: str | None, connection: dict[str, Any]) -> None:
    """Send an administrative request, after the `question` if there is one."""
    if question:
        click.confirm(terminal.printable(f"{question}? This cannot be undone."), abort=True)
    with asking(connection, state, "write") as ask:
        ask(request)


@click.command()
@click.argument("stream")
@click.option("--keep-window", is_flag=True, help="Empty only the statistics.")
@yes_flag
@state_flag
@client_flags
def reset(
    stream: str, keep_window: bool, yes: bool, state: str | None, connection: dict[str, Any]
) -> None:
    """Empty STREAM's windows and statistics. Its numbering goes on."""
    what = f"the statistics of {stream}" if keep_window else stream
    request = {"type": "reset", "stream": stream, "keep_window": keep_window}
    _change(request, "" if yes else f"Reset {what}", state, connection)
    click.echo(terminal.printable(f"Reset {what}."))


@click.command()
@click.argument("stream")
@yes_flag
@state_flag
@client_flags
def delete(stream: str, yes: bool, state: str | None, connection: dict[str, Any]) -> None:
    """Remove STREAM."""
    _change(
        {"type": "delete", "stream": stream}, "" if yes else f"Delete {stream}", state, connection
    )
    click.echo(terminal.printable(f"Deleted {stream}."))


@click.command()
@click.argument("stream")
@state_flag
@client_flags
def resume(stream: str, state: str | None, connection: dict[str, Any]) -> None:
    """Serve STREAM, which was set aside, again: without the journal entries that fail."""
    _change({"type": "resume", "stream": stream}, "", state, connection)
    click.echo(terminal.printable(f"Resumed {stream}."))


@click.command()
@click.argument("stream")
@click.argument("ids", metavar="[ID]...", nargs=-1)
@click.option("--flagged", is_flag=True, help="Also all that `bad_data` alerts have flagged.")
@click.option("--text", is_flag=True, help="An id of digits is text, and never a number.")
@state_flag
@client_flags
def retract(
    stream: str,
    ids: tuple[str, ...],
    flagged: bool,
    text: bool,
    state: str | None,
    connection: dict[str, Any],
) -> None:
    """Take the pairs with these ids out of STREAM's windows and statistics."""
    if not (ids or flagged):
        raise click.UsageError("name the ids to retract, or pass --flagged")
    unknown = []
    with asking(connection, state, "write") as ask:
        for id in dict.fromkeys(ids):
            # A shell cannot tell 17 from "17", so the number is tried first.
            is_number = not text and re.fullmatch(r"0|-?[1-9][0-9]{0,19}", id)
            forms = [int(id), id] if is_number and -(2**63) <= int(id) < 2**64 else [id]
            replies = (ask({"type": "retract", "stream": stream, "id": form}) for form in forms)
            if any(reply["status"] == "retracted" for reply in replies):
                click.echo(terminal.printable(f"Retracted {id} from {stream}."))
            else:
                unknown.append(id)
        if flagged:
            suspects = ask({"type": "stats", "stream": stream})["flagged"]
            answers = [ask({"type": "retract", "stream": stream, "id": id}) for id in suspects]
            taken = sum(answer["status"] == "retracted" for answer in answers)
            click.echo(terminal.printable(f"Retracted {taken:,} flagged pairs from {stream}."))
    if unknown:
        raise InputError(f"{stream} does not remember the id {', '.join(unknown)}")
