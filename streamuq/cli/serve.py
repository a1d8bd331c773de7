"""`streamuq serve`."""

import logging
import signal
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from streamuq.cli.options import (
    config_flag,
    flag,
    gathered,
    log_flags,
    named_values,
    settings_flags,
)
from streamuq.cli.terminal import printable
from streamuq.service.protocol import wire

service_flags = gathered(
    "service",
    [
        ("ingest", flag(f"Where events are taken.  [default: {wire.INGEST}]", "ADDR")),
        ("publish", flag(f"Where results go out.  [default: {wire.PUBLISH}]", "ADDR")),
        ("http", flag(f"The dashboard and metrics.  [default: {wire.HTTP}]", "ADDR|off")),
        ("state", flag(f"A folder, or a PostgreSQL URL.  [default: {wire.STATE}]", "DIR|URL|off")),
        ("sync", flag("Whether commits wait for the disk.  [default: full]", "full|relaxed")),
        ("stream_megabytes", flag("Memory for streams; idle ones stay in the store.", "N", int)),
        ("ray", flag("Shard the streams over Ray.", "local|ADDR")),
        ("shards", flag("How many shards.  [default: as stored, or 2]", "N", int)),
        ("keys", flag("The folder of `streamuq keygen`; only its keys get in.", "DIR")),
        ("http_token", flag("What HTTP clients must send. Set STREAMUQ_HTTP_TOKEN.", "TOKEN")),
        (
            "http_write_token",
            flag("Turns on POST /api/events. Set STREAMUQ_HTTP_WRITE_TOKEN.", "TOKEN"),
        ),
        (
            "allow_insecure",
            {"is_flag": True, "default": None, "help": "Listen beyond loopback unprotected."},
        ),
        ("stats_interval", flag("How often statistics are published.  [default: 5]", "DURATION")),
        *log_flags,
    ],
)


def _on_hangup(act: Callable[[], None]) -> None:
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, lambda *_: act())


@click.command()
@config_flag
@service_flags
@settings_flags
@click.option("--silence", metavar="DURATION", help="Alert after this long without events.")
@click.option("--subscribe", metavar="ADDR", help="Also take events from this PUB socket.")
@click.option("--field", multiple=True, metavar="OURS=THEIRS", help="A field's name upstream.")
def serve(
    config: Path | None,
    service: dict[str, Any],
    settings: dict[str, Any],
    silence: str | None,
    subscribe: str | None,
    field: tuple[str, ...],
) -> None:
    """Run the service until it is stopped.

    Flags override environment variables such as STREAMUQ_WINDOW, which override the file.
    SIGHUP reloads the file and the keys.
    """
    stops = signal.SIGINT, signal.SIGTERM
    for stop in stops:
        signal.signal(stop, lambda *_: sys.exit())
    # The file may change after it was read, so a reload that comes during the start is made up.
    early: list[bool] = []
    _on_hangup(lambda: early.append(True))
    from streamuq.service import logs
    from streamuq.service.config import load
    from streamuq.service.server.backend import tune_collector
    from streamuq.service.server.server import Server
    from streamuq.service.web.connections import raise_open_file_limit
    from streamuq.store.location import Location

    if silence:
        settings.setdefault("alerts", {})["silence"] = silence
    fields = dict(named_values("--field", field, "OURS=THEIRS, such as stream=site"))
    upstream = {"fields": fields, **({"address": subscribe} if subscribe else {})}
    read = partial(load, config, {"service": service, "defaults": settings, "upstream": upstream})
    chosen = read()
    logs.configure(chosen.service.log_format, chosen.service.log_level)
    raise_open_file_limit()
    if chosen.service.ray:
        from streamuq.cluster.gateway import RayBackend

        server = Server(chosen, RayBackend)
    else:
        server = Server(chosen)
    for stop in stops:
        signal.signal(stop, lambda *_: server.stop())
    _on_hangup(lambda: server.reload(read))
    if early:
        server.reload(read)
    tune_collector()
    # A kernel gives up the GIL, and must not then wait 5 ms behind a statistics or HTTP thread.
    sys.setswitchinterval(0.0002)
    addresses = {"ingest": server.ingest, "publish": server.publish, "http": server.http or "off"}
    log = logging.getLogger("streamuq")
    log.info("ready", extra={"details": {**addresses, "state": Location(chosen.service.state)}})
    click.echo(printable("streamuq is ready: " + " ".join(map(" ".join, addresses.items()))))
    server.run()
    log.info("stopped")
