"""The commands that look after a service and its store."""

import json
import os
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import click

from streamuq._stored import from_document, is_document, read_file, replacing
from streamuq.cli import terminal
from streamuq.cli.options import client_flags, column_flags, files_argument
from streamuq.errors import InputError
from streamuq.files.times.spans import Span
from streamuq.service.client import Client
from streamuq.service.protocol import keys, wire
from streamuq.service.protocol.wire import Message

Ask = Callable[[Message], Message]
Send = Callable[[list[Message]], list[Message]]
Access = Literal["read", "write", "create"]
_PATH = click.Path(path_type=Path)
state_flag = click.option(
    "--state", metavar="DIR", help="Work on a stopped service's folder instead."
)
yes_flag = click.option("--yes", is_flag=True, help="Do not ask first.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def _checked(reply: Message) -> Message:
    if reply.get("type") == "error":
        raise InputError(reply["message"], reply["code"])
    return reply


@contextmanager
def _sending(
    connection: dict[str, Any], state: str | None, access: Access
) -> Iterator[tuple[Ask, Send]]:
    """The same requests go to a running service, or to a node opened on its folder."""
    if state is None:
        with Client(**connection) as client:
            yield client.send, client.send
        return
    from streamuq.service.node.node import Node, NodeOptions, Request
    from streamuq.store.location import Location

    location = Location(state)
    if (location.shards(1) if access == "create" else location.existing_shards()) != 1:
        raise InputError(f"the store in {location} is sharded; ask its running service instead")
    read_only = access == "read"
    node = Node(None, location.open(0, 1, read_only=read_only), NodeOptions(read_only=read_only))

    def send(requests: list[Message]) -> list[Message]:
        [bodies] = node.handle([Request([*requests])], time.time())
        return [wire.decode(body if isinstance(body, bytes) else body()) for body in bodies]

    try:
        yield (lambda request: send([request])[0]), send
    finally:
        node.close()


@contextmanager
def _asking(
    connection: dict[str, Any], state: str | None, access: Access = "read"
) -> Iterator[Ask]:
    with _sending(connection, state, access) as (ask, _):
        yield lambda request: _checked(ask(request))


@click.command()
@json_flag
@state_flag
@client_flags
def status(as_json: bool, state: str | None, connection: dict[str, Any]) -> None:
    """Show how a running service is doing. Fails if it is down or cannot store events."""
    with _asking(connection, state) as ask:
        report = ask({"type": "status"})

    def counts(values: dict[str, int]) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in values.items() if count) or "none"

    lines = [
        "not running"
        if state
        else f"streamuq {report['version']}, up for {report['uptime']:,.0f} s",
        f"streams        {report['streams']:,}",
        f"replies        {counts(report['replies'])}",
        f"turned away    {counts(report.get('turned_away', {}))}",
        f"alerts firing  {counts(report['alerts'])}",
        f"webhooks       {counts(report['webhooks'])}",
        f"store          {report['store_bytes'] / 2**20:,.1f} MiB",
    ]
    if damaged := report.get("damaged_records"):
        lines.append(f"damaged        {damaged:,} stored records were unreadable at the start")
    lines += (
        terminal.printable(f"set aside      {name}: {cause}")
        for name, cause in report.get("set_aside", {}).items()
    )
    click.echo(json.dumps(report) if as_json else "\n".join(lines))
    if report["storage_error"]:
        raise click.ClickException(terminal.printable_error(report["storage_error"]))


@click.command()
@json_flag
@state_flag
@client_flags
def streams(as_json: bool, state: str | None, connection: dict[str, Any]) -> None:
    """List the streams."""
    rows: list[Message] = []
    with _asking(connection, state) as ask:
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
    with _asking(connection, state) as ask, replacing(file) as output:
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
    with _asking(connection, state, "create") as ask:
        ask({"type": "import", "stream": name, "data": data})
    click.echo(terminal.printable(f"Imported {name}."))


def _import_history(
    files: tuple[Path, ...],
    name: str | None,
    columns: dict[str, Any],
    state: str | None,
    connection: dict[str, Any],
) -> None:
    from streamuq.cli.sending import events_to_send

    timeline = terminal.open_timeline(files, columns, Span(0), stream=name)
    replies: Counter[str] = Counter()
    with _sending(connection, state, "create") as (ask, send):
        events = events_to_send(timeline, True, ask)
        while batch := list(islice(events, wire.CLIENT_BATCH)):
            for (record, _), reply in zip(batch, send([e for _, e in batch]), strict=True):
                if reply["type"] == "error":
                    raise InputError(f"line {record.line}: {reply['message']}", reply["code"])
                replies[reply["status"]] += 1
    reader = timeline.reader
    if not replies:
        skipped = terminal.skipped_lines(reader)
        raise InputError("; ".join([f"{reader.rows.name} has no row with a pair", *skipped]))
    counts = ", ".join(f"{count:,} {status}" for status, count in replies.items())
    click.echo(f"Imported pairs as history: {counts}.")
    terminal.closing_notes(reader, timeline.notes())


def _change(request: Message, question: str, state: str | None, connection: dict[str, Any]) -> None:
    """Send an administrative request, after the `question` if there is one."""
    if question:
        click.confirm(terminal.printable(f"{question}? This cannot be undone."), abort=True)
    with _asking(connection, state, "write") as ask:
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
    with _asking(connection, state, "write") as ask:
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


@click.command()
@click.argument("target", type=_PATH)
@click.option("--state", default=wire.STATE, envvar="STREAMUQ_STATE", metavar="DIR")
def backup(target: Path, state: str) -> None:
    """Copy the store, even while it is in use, into the new folder TARGET."""
    from streamuq.store.location import UNFINISHED, Location
    from streamuq.store.sqlite import back_up

    source, copy = Location(state), Location(str(target))
    if source.is_server:
        raise InputError("back up a store in PostgreSQL with pg_dump")
    if copy.is_server:
        raise InputError("a backup goes into a folder; copy to PostgreSQL with `streamuq migrate`")
    shards = source.existing_shards()
    if copy.shards() is not None:
        raise InputError(f"{target} already holds a store; back up into a new folder")
    copy.set_shards(UNFINISHED)
    for shard in range(shards):
        back_up(source.folder(shard, shards), copy.folder(shard, shards))
    copy.set_shards(shards)
    click.echo(terminal.printable(f"Backed up. To restore: streamuq serve --state {target}"))


@click.command()
@click.argument("old")
@click.argument("new")
@click.option("--shards", default=1, type=click.IntRange(1, 4096), help="1 suits a single process.")
def migrate(old: str, new: str, shards: int) -> None:
    """Copy a stopped service's state from OLD to NEW, each a folder or a PostgreSQL URL."""
    from streamuq.service.node import migration
    from streamuq.store.location import Location

    moved = migration.migrate(Location(old), Location(new), shards)
    click.echo(f"Copied {moved:,} streams into {shards:,} shard(s). The old store is still there.")


@click.command()
@click.argument("name")
@click.option("--keys", "folder", type=_PATH, default="keys", envvar="STREAMUQ_KEYS", metavar="DIR")
@click.option("--read-only", is_flag=True, help="The key may subscribe and ask, and not write.")
def keygen(name: str, folder: Path, read_only: bool) -> None:
    """Make a key for the client NAME, and list it in the service's key folder."""
    role, target = keys.READER if read_only else keys.WRITER, Path(f"{name}.key_secret")
    keys.generate(folder, name, role, target)
    click.echo(f"Give {target} to the client, which uses it with --key. It is a {role}.")
    click.echo(terminal.printable(f"Run the service with: streamuq serve --keys {folder}"))
