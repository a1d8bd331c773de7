"""`streamuq serve`."""

import signal
from typing import Any

import click

from streamuq.cli.options import settings_flags
from streamuq.service import wire


@click.command()
@click.option("--ingest", default=wire.INGEST, metavar="ADDR", help="Where events are taken.")
@click.option("--publish", default=wire.PUBLISH, metavar="ADDR", help="Where results go out.")
@click.option(
    "--stats-interval",
    default=5.0,
    type=click.FloatRange(0.01),
    metavar="SECONDS",
    help="How often changed statistics are published.",
)
@click.option("--silence", metavar="DURATION", help="Alert after this long without events.")
@settings_flags
def serve(
    ingest: str, publish: str, stats_interval: float, silence: str | None, settings: dict[str, Any]
) -> None:
    """Run the service until it is interrupted."""
    from streamuq.engine.settings import Profile
    from streamuq.service.server import Server

    if silence:
        settings.setdefault("alerts", {})["silence"] = silence
    server = Server(Profile(settings), ingest, publish, stats_interval)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: server.stop())
    click.echo(f"streamuq is ready: ingest {server.ingest} publish {server.publish}")
    server.run()
