"""`streamuq watch`."""

import asyncio
import contextlib
import json
import time
from collections.abc import AsyncIterator
from typing import Any

import click

from streamuq.cli.options import client_flags
from streamuq.cli.screen.follower import follow, until_one_ends
from streamuq.cli.screen.presence import Presence
from streamuq.cli.terminal import printable
from streamuq.errors import ServiceTimeoutError
from streamuq.service.client import AsyncSubscription
from streamuq.service.client.patterns import Patterns
from streamuq.service.client.watching import WatchClient
from streamuq.service.protocol import wire

_SLICE_SECONDS = 0.05
Types = tuple[str, ...] | None


@click.command()
@click.option(
    "--stream",
    "streams",
    multiple=True,
    metavar="PATTERN",
    help="Only these streams: a name, or a pattern such as 'site/*'.",
)
@click.option(
    "--type",
    "types",
    multiple=True,
    type=click.Choice(wire.PUBLISHED_TYPES),
    help="Print or count only these messages.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each message as a line of JSON.")
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N messages.")
@click.option(
    "--publish", metavar="ADDR", help="The publishing address.  [default: ask the service]"
)
@client_flags
def watch(
    streams: tuple[str, ...],
    types: tuple[str, ...],
    as_json: bool,
    count: int | None,
    publish: str | None,
    connection: dict[str, Any],
) -> None:
    """Follow a running service, worst streams first. Scores are those of the recent window."""
    run, patterns = _print_json if as_json else _show_table, Patterns(streams or ["*"])
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(run(connection | {"publish": publish}, patterns, types or None, count))


async def _print_json(
    connection: dict[str, Any], patterns: Patterns, types: Types, count: int | None
) -> None:
    presence = Presence(connection.get("ingest", wire.INGEST))

    async def print_all() -> None:
        async for message in _messages(subscription, count):
            click.echo(json.dumps(message, allow_nan=False))

    def announce() -> None:
        click.echo(printable(presence.notice), err=True)

    async with (
        WatchClient(**connection) as client,
        await client.subscribe_matching(patterns, types) as subscription,
    ):
        _say_subscribed()
        await until_one_ends(print_all(), presence.keep_asking(client, announce))


async def _show_table(
    connection: dict[str, Any], patterns: Patterns, types: Types, count: int | None
) -> None:
    async def until_counted() -> None:
        if count is None:
            await asyncio.Event().wait()
        async for _ in _messages(subscription, count):
            pass

    async with contextlib.AsyncExitStack() as stack:
        if count:
            # The table skips messages, so they are counted on a subscription that does not.
            client = await stack.enter_async_context(WatchClient(**connection))
            subscription = await client.subscribe_matching(patterns, types)
            stack.callback(subscription.close)
        await follow(connection, patterns, until_counted, _say_subscribed)


def _say_subscribed() -> None:
    click.echo("Subscribed.", err=True)


async def _messages(
    subscription: AsyncSubscription, count: int | None
) -> AsyncIterator[wire.Message]:
    """Yield published messages, also after a loss of the service, and leave other tasks turns."""
    seen, rested = 0, time.monotonic()
    while seen != count:
        try:
            message = await subscription.receive()
        except ServiceTimeoutError:
            continue
        yield message
        seen += 1
        if time.monotonic() > rested + _SLICE_SECONDS:
            await asyncio.sleep(0)
            rested = time.monotonic()
