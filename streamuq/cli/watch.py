"""`streamuq watch`."""

import contextlib
import json
from itertools import islice
from typing import Any

import click

from streamuq.cli.live_table import follow
from streamuq.cli.options import client_flags
from streamuq.service.client import Client
from streamuq.service.protocol import wire


@click.command()
@click.option("--stream", "streams", multiple=True, metavar="NAME", help="Only these streams.")
@click.option(
    "--type", "types", multiple=True, type=click.Choice(wire.PUBLISHED_TYPES), help="Only these."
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
    """Follow a running service. The table's scores are those of the recent window."""
    with (
        contextlib.suppress(KeyboardInterrupt),
        Client(publish=publish, **connection) as client,
        client.subscribe(streams or None, types or None) as subscription,
    ):
        click.echo("Subscribed.", err=True)
        if as_json:
            for message in islice(subscription, count):
                click.echo(json.dumps(message, allow_nan=False))
        else:
            follow(subscription, lambda seen: count is not None and seen >= count)
