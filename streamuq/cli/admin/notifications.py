"""The commands about webhooks: muting alerts, and sending a test."""

import json
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streamuq.cli import terminal
from streamuq.cli.admin.asking import ask_every_shard, asking, json_flag, state_flag
from streamuq.cli.clock import clock_time
from streamuq.cli.options import client_flags
from streamuq.errors import InputError
from streamuq.service.protocol.wire import Message


def described(mute: Message) -> str:
    kinds = f" ({', '.join(mute['kinds'])})" if mute["kinds"] else ""
    return f"{mute['pattern']}{kinds} until {clock_time(mute['until'])}: {mute['reason']}"


@click.command()
@click.argument("pattern")
@click.option("--for", "span", required=True, metavar="DURATION", help="Such as 90m, 12h or 7d.")
@click.option("--reason", required=True, metavar="TEXT", help="Why, for whoever sees the mute.")
@click.option("--kind", "kinds", multiple=True, metavar="KIND", help="Only this; may be repeated.")
@state_flag
@client_flags
def mute(
    pattern: str,
    span: str,
    reason: str,
    kinds: tuple[str, ...],
    state: str | None,
    connection: dict[str, Any],
) -> None:
    """Keep the alerts of the streams that match PATTERN from the webhooks, for a time."""
    chosen = [kind for each in kinds for kind in each.split(",")] or None
    request = {"type": "mute", "pattern": pattern, "for": span, "reason": reason, "kinds": chosen}
    reply = ask_every_shard(request, connection, state, "write")
    click.echo(terminal.printable(f"Muted {described(reply)}"))
    click.echo(f"The pattern matches {reply['streams']:,} stream(s) now.")


@click.command()
@click.argument("pattern")
@state_flag
@client_flags
def unmute(pattern: str, state: str | None, connection: dict[str, Any]) -> None:
    """End the mutes that were made with PATTERN. Their alerts that still fire are then sent."""
    reply = ask_every_shard({"type": "unmute", "pattern": pattern}, connection, state, "write")
    if reply["status"] == "unknown":
        raise InputError(f"no mute has the pattern {pattern!r}; `streamuq mutes` lists them")
    click.echo(terminal.printable(f"Unmuted {pattern}."))


@click.command()
@json_flag
@state_flag
@client_flags
def mutes(as_json: bool, state: str | None, connection: dict[str, Any]) -> None:
    """List the mutes."""
    found = ask_every_shard({"type": "status"}, connection, state, "read").get("mutes", [])
    lines = "\n".join(terminal.printable(described(each)) for each in found)
    click.echo(json.dumps({"mutes": found}) if as_json else lines or "Nothing is muted.")


@click.command("test-hooks")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Post from here, to this file's webhooks, and not from a running service.",
)
@client_flags
def test_hooks(config: Path | None, connection: dict[str, Any]) -> None:
    """Send a test alert through each webhook. Fails unless every one takes it."""
    if config:
        from streamuq.service.config import load
        from streamuq.service.node.webhooks.trial import Trial

        hooks = _awaited(Trial(load(config, {}).webhooks).report)
    else:
        request = {"type": "test_hooks", "token": secrets.token_hex(8)}
        with asking(connection, None) as ask:
            hooks = _awaited(lambda: ask(request))
    if not hooks:
        raise InputError("there is no webhook; add a [[webhooks]] table to the configuration")
    for hook in hooks:
        result = "arrived" if hook["arrived"] else f"failed, {hook['error']}"
        click.echo(terminal.printable(f"{hook['format']} at {hook['host']}: {result}"))
    if failed := sum(not hook["arrived"] for hook in hooks):
        raise click.ClickException(f"{failed:,} of {len(hooks):,} webhook(s) did not take the test")


def _awaited(report: Callable[[], Message]) -> list[Message]:
    while True:
        hooks: list[Message] = report()["hooks"]
        if all(hook["arrived"] is not None for hook in hooks):
            return hooks
        time.sleep(0.1)
