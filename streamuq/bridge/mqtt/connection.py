"""A paho client with the user's settings, which connects again whenever it has to."""

import contextlib
import ssl
import sys
import threading
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from streamuq._checks import one_of, whole
from streamuq.bridge.broker import Access
from streamuq.bridge.waiting import close_briefly
from streamuq.errors import InputError

# How many unacknowledged messages an MQTT 5 broker may send: a batch in hand, and the next.
IN_FLIGHT = 1000
_NEVER_EXPIRES = 2**32 - 1
_PROTOCOLS = {"5": MQTTv5, "3.1.1": MQTTv311}
# The arguments of paho's `tls_set`.
_TLS = ("ca_certs", "certfile", "keyfile", "keyfile_password", "ciphers", "alpn_protocols")
_SETTINGS = ("username", "password", "protocol", "keepalive", *_TLS)


class Connection:
    """A connection to an MQTT broker, which is made again whenever it is lost.

    Its callbacks run on paho's thread. They hold `changed`, and then notify it. With `lasting`, the
    broker keeps the session while the client is away.
    """

    def __init__(self, access: Access, lasting: bool) -> None:
        self._access, self._lasting = access, lasting
        self.changed = threading.Condition()
        self.is_up = False
        # It rises with each connection that is made or lost.
        self.epoch = 0
        self.is_resumed = False
        self.largest_packet = 2**28 - 1
        self._is_closing = False
        self._on_connect: Callable[[], object] = lambda: None
        given = access.settings.values
        for name in given:
            one_of(f"MQTT setting of --{access.peer.name}", name, _SETTINGS)
        self._keepalive = whole("keepalive", given.get("keepalive", 30), 1, 65_535)
        self._protocol = _PROTOCOLS[one_of("protocol", str(given.get("protocol", 5)), _PROTOCOLS)]
        self.client = Client(
            CallbackAPIVersion.VERSION2,
            access.name,
            clean_session=None if self._protocol == MQTTv5 else not lasting,
            protocol=self._protocol,
            manual_ack=True,
        )
        self._secure()

    def start(self, on_connect: Callable[[], object]) -> None:
        """Begin to connect, on paho's thread. `on_connect` is called at each connection."""
        self._on_connect, client = on_connect, self.client
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_connect_fail = self._failed
        client.reconnect_delay_set(1, 2)
        options: dict[str, Any] = {}
        if self._protocol == MQTTv5:
            properties = Properties(PacketTypes.CONNECT)
            if self._lasting:
                properties.SessionExpiryInterval = _NEVER_EXPIRES
                properties.ReceiveMaximum = IN_FLIGHT
            options = {"clean_start": not self._lasting, "properties": properties}
        client.connect_async(*self._access.address.hosts[0], self._keepalive, **options)
        client.loop_start()

    def close(self) -> None:
        self._is_closing = True
        self.client.disconnect()
        close_briefly(self._join)

    def _join(self) -> None:
        # paho forgets its thread as that ends, which can be between its look and its join.
        with contextlib.suppress(AttributeError):
            self.client.loop_stop()

    def _secure(self) -> None:
        """Give the client the user's name, password and TLS settings."""
        settings, role = self._access.settings, self._access.peer.name
        given = settings.values
        if "password" in given and "username" not in given:
            raise InputError(f"the MQTT settings of --{role} have a password and no username")
        if "username" in given:
            password = str(given["password"]) if "password" in given else None
            self.client.username_pw_set(str(given["username"]), password)
        tls = {name: given[name] for name in _TLS if name in given}
        if tls or self._access.address.scheme == "mqtts":
            try:
                # Without a password, OpenSSL would ask for an encrypted key's on the terminal.
                self.client.tls_set(**{"keyfile_password": lambda: "", **tls})
            except (OSError, ValueError, TypeError, ssl.SSLError) as error:
                files = ", ".join(f"{name} {tls[name]}" for name in _TLS[:3] if name in tls)
                cause = settings.redacted(f"{error} ({files})")
                raise InputError(f"the TLS settings of --{role}: {cause}") from None

    def _connected(
        self, _client: Client, _data: Any, flags: ConnectFlags, reason: ReasonCode, offer: Any
    ) -> None:
        if reason.is_failure:
            self._access.peer.away(f"the broker refused the connection: {reason}")
            return
        with self.changed:
            self.is_up, self.is_resumed, self.epoch = True, flags.session_present, self.epoch + 1
            self.largest_packet = getattr(offer, "MaximumPacketSize", self.largest_packet)
            self.changed.notify_all()
        self._on_connect()

    def _disconnected(
        self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        with self.changed:
            self.is_up, self.epoch = False, self.epoch + 1
            self.changed.notify_all()
        if not self._is_closing:
            self._access.peer.away(f"the connection was lost: {reason}")

    def _failed(self, _client: Client, _data: Any) -> None:
        # paho passes no cause, but calls this while it handles the error.
        cause = self._access.settings.redacted(sys.exception())
        self._access.peer.away(f"cannot connect to {self._access.address.servers}: {cause}")
