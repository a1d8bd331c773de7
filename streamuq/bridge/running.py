"""Opening a bridge's parts, running it, and closing them."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from streamuq._checks import positive
from streamuq.bridge.broker import Access, Sink, Source
from streamuq.bridge.link import ServiceLink
from streamuq.bridge.mapping import FieldMapping
from streamuq.bridge.metrics import Metrics
from streamuq.bridge.outlet import Destination, Outlet
from streamuq.bridge.plan import Plan
from streamuq.bridge.relay import Relay
from streamuq.bridge.waiting import StoppedError, Waiting
from streamuq.service.client.requester import Requester
from streamuq.service.protocol import wire
from streamuq.service.protocol.keys import load_credentials

log = logging.getLogger("streamuq")


def requester_for(
    ingest: str = wire.INGEST, key: str | None = None, timeout: float = 10.0
) -> Requester:
    credentials = None if key is None else load_credentials(Path(key))
    return Requester(ingest, positive("timeout", timeout), credentials)


def run(
    plan: Plan,
    mapping: FieldMapping,
    requester: Requester,
    waiting: Waiting,
    *,
    metrics_address: str | None,
    quantiles_only: bool,
    announce: Callable[[dict[str, str]], None],
) -> None:
    """Run a bridge until `waiting` is stopped. `announce` is told what it has opened."""
    metrics = Metrics()
    with ExitStack() as stack:
        stack.callback(requester.close)
        url = "off" if metrics_address == "off" else metrics.serve(metrics_address, stack)
        destinations = {}
        for role, address in plan.sinks.items():
            peer = metrics.peer(role)
            access = Access(address, plan.settings_of(role), f"{plan.name}-{role}", peer, waiting)
            destinations[role] = Destination(stack.enter_context(closing(_sink(access))), peer)
        access = Access(
            plan.source, plan.settings_of("from"), plan.name, metrics.peer("from"), waiting
        )
        topics = [address.topic for address in plan.sources.values()]
        source = stack.enter_context(closing(_source(access, topics)))
        metrics.show_lag(source.lag)
        outlet = Outlet(destinations.get("to"), destinations.get("dead-letter"), metrics, waiting)
        link = ServiceLink(requester, plan.name, metrics.peer("service"), waiting)
        roles = {role: str(address) for role, address in (plan.sources | plan.sinks).items()}
        announce({"name": plan.name, **roles, "ingest": requester.address, "metrics": url})
        try:
            Relay(source, mapping, link, outlet, metrics, waiting, quantiles_only).run()
        except StoppedError:
            log.warning("stopped while waiting; the next start goes on from there")
        else:
            log.info("stopped")


def _source(access: Access, topics: list[str]) -> Source:
    if access.address.is_kafka:
        from streamuq.bridge.kafka.source import KafkaSource

        return KafkaSource(access, topics)
    from streamuq.bridge.mqtt.source import MqttSource

    return MqttSource(access, topics)


def _sink(access: Access) -> Sink:
    if access.address.is_kafka:
        from streamuq.bridge.kafka.sink import KafkaSink

        return KafkaSink(access)
    from streamuq.bridge.mqtt.sink import MqttSink

    return MqttSink(access)
