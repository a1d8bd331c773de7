"""The bridge's Prometheus metrics. No label holds users' text."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, start_http_server

from streamuq.errors import ServiceError
from streamuq.service.protocol import sockets, wire

log = logging.getLogger("streamuq")
_PREFIX = "streamuq_bridge_"
_REMINDER_SECONDS = 60.0


class Peer:
    """A broker or the service, and whether the bridge is waiting for it. It logs each change."""

    def __init__(self, name: str, gauge: Gauge) -> None:
        self.name, self._gauge = name, gauge
        self.is_away = False
        self._logged_at = -math.inf

    def away(self, cause: str) -> None:
        if not self.is_away or time.monotonic() > self._logged_at + _REMINDER_SECONDS:
            self._logged_at = time.monotonic()
            log.warning("waiting", extra={"details": {"for": self.name, "cause": cause}})
        self.is_away = True
        self._gauge.set(1)

    def back(self) -> None:
        if self.is_away:
            self.is_away = False
            self._gauge.set(0)
            log.info("no longer waiting", extra={"details": {"for": self.name}})


class Metrics:
    """The bridge's counters and gauges, in a registry of their own."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self.messages = self._counter("messages", "Messages read.")
        self.events = self._counter("events", "Events that the service took.")
        self.skipped = self._counter("skipped", "Messages that held no news.", "cause")
        self.refused = self._counter("refused", "Unreadable messages and refused events.", "code")
        self.published = self._counter("published", "Messages that a broker took.", "type")
        self.unpublished = self._counter("unpublished", "Messages that were given up.")
        self.refused.labels("malformed_frame")
        self._waiting = self._gauge("waiting", "1 while a peer is away.", "peer")

    def peer(self, name: str) -> Peer:
        return Peer(name, self._waiting.labels(name))

    def show_lag(self, lag: Callable[[], tuple[int, float]]) -> None:
        self._gauge("lag_messages", "Messages not yet acknowledged.").set_function(lambda: lag()[0])
        self._gauge("lag_seconds", "The age of the oldest of them.").set_function(lambda: lag()[1])

    def serve(self, address: str | None, stack: ExitStack) -> str:
        """Listen until `stack` closes, and return the URL. Without an address any port will do."""
        wanted = (address or wire.BRIDGE_METRICS).removeprefix("http://")
        host, port = sockets.host_and_port("--metrics", wanted)
        try:
            server, _ = start_http_server(port, host.strip("[]"), self._registry)
        except OSError as error:
            if address is None:
                log.warning("the metrics' usual port is taken; choose one with --metrics")
                return self.serve(f"{host}:*", stack)
            raise ServiceError(f"cannot serve metrics at {address}: {error.strerror}") from None
        stack.callback(server.server_close)
        stack.callback(server.shutdown)
        return f"http://{host}:{server.server_port}/metrics"

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(_PREFIX + name, text, labels, registry=self._registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(_PREFIX + name, text, labels, registry=self._registry)
