"""`streamuq bridge`."""

import logging
import signal
from pathlib import Path
from typing import Any

import click

from streamuq.cli.options import client_flags, gathered, log_flags, named_values
from streamuq.cli.terminal import printable
from streamuq.errors import InputError
from streamuq.service.protocol import wire


@click.command()
@click.option(
    "--from",
    "source",
    required=True,
    metavar="URL",
    help="The events' topic: kafka://HOST:PORT/TOPIC or mqtt://HOST:PORT/TOPIC.",
)
@click.option("--outcomes", metavar="URL", help="A topic of outcomes; --from then has forecasts.")
@click.option("--to", metavar="URL", help="Where predictions, scores and alerts go.")
@click.option("--dead-letter", metavar="URL", help="Where unreadable and refused messages go.")
@click.option(
    "--field",
    multiple=True,
    metavar="OURS=THEIRS",
    help="Where an event's field is in a message, such as value=reading.mw or stream=@key.",
)
@click.option(
    "--set",
    "constants",
    multiple=True,
    metavar="OURS=VALUE",
    help="A field that is the same in all events, such as stream=load.",
)
@click.option(
    "--type",
    "types",
    multiple=True,
    metavar="OURS=THEIRS",
    help="What messages call a type of event, such as outcome=measured.",
)
@click.option("--quantiles-only", is_flag=True, help="Publish predictions without their band.")
@click.option(
    "--broker-config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A TOML file of the brokers' TLS, SASL and other settings.",
)
@click.option(
    "--name",
    metavar="NAME",
    help="Its Kafka group, MQTT client id and bookmark.  [default: from the topic of --from]",
)
@click.option(
    "--metrics",
    metavar="ADDR|off",
    help=f"Where Prometheus finds its metrics.  [default: {wire.BRIDGE_METRICS}]",
)
@client_flags
@gathered("logs", log_flags)
def bridge(
    source: str,
    outcomes: str | None,
    to: str | None,
    dead_letter: str | None,
    field: tuple[str, ...],
    constants: tuple[str, ...],
    types: tuple[str, ...],
    quantiles_only: bool,
    broker_config: Path | None,
    name: str | None,
    metrics: str | None,
    connection: dict[str, Any],
    logs: dict[str, str],
) -> None:
    """Carry events from Kafka or MQTT to a running service, and its results back.

    A message is an event as JSON, or an array of them, unless flags map its fields.
    """
    from streamuq.bridge.waiting import Waiting

    waiting = Waiting()
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: waiting.stop())
    from streamuq.bridge.mapping import KEY, FieldMapping
    from streamuq.bridge.plan import Plan
    from streamuq.bridge.running import requester_for, run
    from streamuq.bridge.settings import read_settings

    _configure_logs(**logs)
    urls = {"from": source, "outcomes": outcomes, "to": to, "dead-letter": dead_letter}
    settings = read_settings(broker_config) if broker_config else {}
    plan = Plan({role: url for role, url in urls.items() if url is not None}, settings, name)
    fields = dict(named_values("--field", field, "OURS=THEIRS, such as stream=site"))
    if KEY in ",".join(fields.values()).split(",") and not plan.source.is_kafka:
        raise InputError("MQTT messages have no key; use @topic, or a level such as @topic.1")
    kinds = named_values("--type", types, "OURS=THEIRS, such as outcome=measured")
    mapping = FieldMapping(
        fields,
        dict(named_values("--set", constants, "OURS=VALUE, such as stream=load")),
        {theirs: ours for ours, theirs in kinds},
        by_topic=outcomes is not None,
    )
    run(
        plan,
        mapping,
        requester_for(**connection),
        waiting,
        metrics_address=metrics,
        quantiles_only=quantiles_only,
        announce=_announce,
    )


def _configure_logs(log_format: str = "text", log_level: str = "info") -> None:
    from streamuq._checks import one_of
    from streamuq.service import logs

    logs.configure(
        one_of("log format", log_format, logs.FORMATS), one_of("log level", log_level, logs.LEVELS)
    )


def _announce(parts: dict[str, str]) -> None:
    logging.getLogger("streamuq").info("started", extra={"details": parts})
    click.echo(printable("streamuq bridge has started: " + " ".join(map(" ".join, parts.items()))))
