"""Making librdkafka's clients, with their errors and logs free of secrets."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException

from streamuq.bridge.broker import Access
from streamuq.errors import InputError, ServiceError

log = logging.getLogger("streamuq")
Client = TypeVar("Client")
# Other names that librdkafka has for the settings that the bridge fixes.
_ALIASES = {
    "metadata.broker.list": "bootstrap.servers",
    "request.required.acks": "acks",
    "delivery.timeout.ms": "message.timeout.ms",
    "auto.commit.enable": "enable.auto.commit",
}
_OWN = (
    *("bootstrap.servers", "enable.auto.commit", "enable.partition.eof", "auto.offset.reset"),
    *("acks", "message.timeout.ms", "transactional.id", "delivery.report.only.error"),
)


class Reports:
    """Takes a client's errors and log lines, which it hands over whenever it is polled."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self.last_error = "no answer"
        self._fatal: str | None = None

    def error(self, error: KafkaError) -> None:
        cause = self._access.settings.redacted(error.str())
        # That all brokers are down follows the error that says why.
        if error.name() != "_ALL_BROKERS_DOWN":
            self.last_error = cause
        if error.fatal():
            self._fatal = cause

    def log(self, level: int, template: str, *values: object) -> None:
        """Stand in for a logger. Failed connections recur, and are reported by their `Peer`."""
        text = self._access.settings.redacted(template % values)
        is_routine = level < logging.WARNING or text.startswith(("FAIL", "CONFWARN"))
        details = {"for": self._access.peer.name, "text": text}
        log.log(logging.DEBUG if is_routine else level, "librdkafka", extra={"details": details})

    def raise_if_fatal(self) -> None:
        if self._fatal:
            raise ServiceError(f"the Kafka client of --{self._access.peer.name}: {self._fatal}")


def new_client(
    kind: Callable[[dict[str, Any]], Client],
    access: Access,
    reports: Reports,
    defaults: Mapping[str, Any],
) -> Client:
    """A consumer or a producer. The user's settings override `defaults`, but for a few."""
    given = access.settings.values
    for name, value in given.items():
        if _ALIASES.get(name, name) in _OWN:
            raise InputError(f"the bridge sets {name} itself; leave it out of --broker-config")
        if not isinstance(value, str | int | float):
            raise InputError(f"{name} in --broker-config must be text, a number, true or false")
    config = {
        "bootstrap.servers": access.address.servers,
        "client.id": access.name,
        "reconnect.backoff.max.ms": 2000,
        **defaults,
        **given,
        "error_cb": reports.error,
        "logger": reports,
    }
    try:
        return kind(config)
    except (KafkaException, TypeError, ValueError) as error:
        cause = error.args[0].str() if isinstance(error, KafkaException) else error
        problem = access.settings.redacted(cause)
        raise InputError(f"the Kafka settings of --{access.peer.name}: {problem}") from None
