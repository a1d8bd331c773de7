"""`streamuq status`."""

import json
from collections.abc import Iterator
from typing import Any

import click

from streamuq.cli import terminal
from streamuq.cli.admin.asking import ask_every_shard, json_flag, state_flag
from streamuq.cli.admin.notifications import described
from streamuq.cli.clock import clock_time
from streamuq.cli.options import client_flags
from streamuq.service.protocol.wire import Message


@click.command()
@json_flag
@state_flag
@client_flags
def status(as_json: bool, state: str | None, connection: dict[str, Any]) -> None:
    """Show how a running service is doing. Fails if it is down or cannot store events."""
    report = ask_every_shard({"type": "status"}, connection, state, "read")
    if state:
        # That concerns only a running service's dashboard.
        del report["loading"]
    if as_json:
        click.echo(json.dumps(report))
    else:
        click.echo(
            "not running"
            if state
            else f"streamuq {report['version']}, up for {report['uptime']:,.0f} s"
        )
        for label, text in _rows(report, running=not state):
            click.echo(f"{label:<15}{text}")
    if report["storage_error"]:
        raise click.ClickException(terminal.printable_error(report["storage_error"]))


def _counts(values: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in values.items() if count) or "none"


def _rows(report: Message, running: bool) -> Iterator[tuple[str, str]]:
    idle = report.get("idle_streams", 0) * running
    streams = f"{report['streams']:,}"
    yield "streams", f"{streams}, {idle:,} of them idle" if idle else streams
    if warning := report.get("memory_warning"):
        yield "memory", terminal.printable(warning)
    yield "replies", _counts(report["replies"])
    yield "turned away", _counts(report.get("turned_away", {}))
    yield "alerts firing", _counts(report["alerts"])
    for hook in report.get("hooks", []):
        yield "webhook", terminal.printable(_hook(hook))
    if not report.get("hooks"):
        yield "webhooks", _counts(report["webhooks"]) if running else "known only while it runs"
    for mute in report.get("mutes", []):
        yield "muted", terminal.printable(described(mute))
    yield "store", f"{report['store_bytes'] / 2**20:,.1f} MiB"
    if reload := report.get("reload"):
        yield from _reload(reload)
    if damaged := report.get("damaged_records"):
        yield "damaged", f"{damaged:,} stored records were unreadable at the start"
    for name, cause in report.get("set_aside", {}).items():
        yield "set aside", terminal.printable(f"{name}: {cause}")


def _hook(hook: Message) -> str:
    route = "".join(f", {key} {' '.join(hook[key])}" for key in ("streams", "kinds") if hook[key])
    counts = (f", {hook[key]:,} {key}" for key in ("muted", "dropped") if hook[key])
    text = f"{hook['format']} at {hook['host']}{route}: {hook['queued']:,} queued{''.join(counts)}"
    if error := hook["last_error"]:
        tense = "failing" if hook["failing"] else "working again"
        text += f"; {tense}, last error {error['cause']} at {clock_time(error['time'])}"
    return text


def _reload(reload: Message) -> Iterator[tuple[str, str]]:
    when, discarded = clock_time(reload["time"]), reload["discarded"]
    if reload["error"]:
        yield "reload", terminal.printable_error(f"refused at {when}: {reload['error']}")
        return
    yield "reload", f"at {when}, changed {reload['streams_changed']:,} stream(s)"
    if discarded["pairs"]:
        most = [f"{name} {pairs:,}" for name, pairs in discarded["most"].items()]
        if discarded["streams"] > len(most):
            most.append("...")
        names = ", ".join(most)
        total = f"{discarded['pairs']:,} pair(s) of {discarded['streams']:,} stream(s)"
        yield "discarded", terminal.printable(f"{total}: {names}")
    if reload["needs_restart"]:
        yield "restart for", ", ".join(reload["needs_restart"])
