"""The URLs of topics, and whether one of them receives what is sent to another."""

import re
import socket
from itertools import zip_longest
from typing import NamedTuple, Self
from urllib.parse import quote, unquote

from streamuq._checks import shown
from streamuq.errors import InputError
from streamuq.service.protocol.sockets import is_loopback

_PORTS = {"kafka": 9092, "mqtt": 1883, "mqtts": 8883}
# Not `urlsplit`, which would take MQTT's wildcard for a fragment.
_URL = re.compile(r"(kafka|mqtts?)://([^/]+)/(.+)", re.DOTALL)
_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?", re.ASCII)
_KAFKA_TOPIC = re.compile(r"[\w.-]{1,249}", re.ASCII)
_PLACEHOLDER = re.compile(r"\{(stream|type)\}")
_LONGEST_TOPIC = 1000


class Address(NamedTuple):
    """A topic on a Kafka or an MQTT broker."""

    scheme: str
    hosts: tuple[tuple[str, int], ...]
    topic: str

    @classmethod
    def parse(cls, flag: str, url: str, reading: bool) -> Self:
        """Read a URL. No error quotes it whole, since it may hold a password by mistake."""
        found = _URL.fullmatch(url)
        if found and "@" in found[2]:
            raise InputError(f"{flag} takes no user or password; put them in --broker-config")
        if not found:
            raise InputError(f"{flag} must be kafka://HOST:PORT/TOPIC or mqtt://HOST:PORT/TOPIC")
        scheme, topic = found[1], unquote(found[3])
        hosts = tuple(_host(flag, each, _PORTS[scheme]) for each in found[2].split(","))
        if scheme == "kafka":
            _check_kafka_topic(flag, topic)
        elif len(hosts) > 1:
            raise InputError(f"{flag} can name only one MQTT broker")
        else:
            _check_mqtt_topic(flag, topic, reading)
        return cls(scheme, hosts, topic)

    @property
    def is_kafka(self) -> bool:
        return self.scheme == "kafka"

    @property
    def servers(self) -> str:
        return ",".join(f"[{h}]:{port}" if ":" in h else f"{h}:{port}" for h, port in self.hosts)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.servers}/{self.topic}"

    def has_broker_of(self, other: "Address") -> bool:
        """Whether both name one broker, as far as their hosts' addresses tell."""
        if self.is_kafka != other.is_kafka:
            return False
        return bool({*self.hosts} & {*other.hosts} or _resolved(self) & _resolved(other))

    def overlaps(self, topic: str) -> bool:
        """Whether some topic fits both this one and that, with their wildcards and placeholders."""
        for own, other in zip_longest(self.topic.split("/"), topic.split("/")):
            if "#" in (own, other):
                return True
            if own is None or other is None:
                return False
            if "+" not in (own, other) and not (_fits(own, other) or _fits(other, own)):
                return False
        return True

    def topic_for(self, kind: str, stream: str) -> str:
        """The MQTT topic with its placeholders filled. A stream's name stays within one level."""
        return _PLACEHOLDER.sub(lambda m: kind if m[1] == "type" else _escaped(stream), self.topic)


def _escaped(name: str) -> str:
    return "".join(c if c.isprintable() and c not in "%+#/$" else quote(c, safe="") for c in name)


def _fits(level: str, template: str) -> bool:
    if "{" not in template:
        return level == template
    pattern = ".+".join(map(re.escape, _PLACEHOLDER.split(template)[::2]))
    return bool(re.fullmatch(pattern, level))


def _host(flag: str, text: str, default_port: int) -> tuple[str, int]:
    found = _HOST.fullmatch(text)
    if not found or not 0 < (port := int(found[3] or default_port)) < 2**16:
        raise InputError(f"the broker in {flag} must be HOST:PORT, with a port from 1 to 65535")
    return (found[1] or found[2]).lower(), port


def _resolved(address: Address) -> set[tuple[str, int]]:
    """The numeric addresses and ports of the hosts, with all of loopback as one."""
    found = set()
    for host, port in address.hosts:
        try:
            numbers = [str(entry[4][0]) for entry in socket.getaddrinfo(host, port)]
        except (OSError, UnicodeError):
            continue
        found |= {("localhost" if is_loopback(number) else number, port) for number in numbers}
    return found


def _check_kafka_topic(flag: str, topic: str) -> None:
    if not _KAFKA_TOPIC.fullmatch(topic):
        raise InputError(f"the Kafka topic in {flag} may hold only letters, digits, _, . and -")


def _check_mqtt_topic(flag: str, topic: str, reading: bool) -> None:
    if not topic.isprintable() or len(topic) > _LONGEST_TOPIC:
        raise InputError(f"the topic in {flag} must be at most 1,000 printable characters")
    *first, last = topic.split("/")
    if reading and first[:1] == ["$share"]:
        raise InputError(f"{flag} cannot be a shared subscription, which keeps no order")
    wild = [level for level in (*first, last) if "+" in level or "#" in level]
    if wild and not reading:
        raise InputError(f"{flag} cannot have the wildcards + and #; use {{stream}} or {{type}}")
    if "#" in first or any(len(level) > 1 for level in wild):
        raise InputError(f"in {flag}, + must be a whole level, and # the last: {shown(topic)}")
