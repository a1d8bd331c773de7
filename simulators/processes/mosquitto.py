"""Mosquitto in a process of its own, which can be killed and started again at one address."""

import contextlib
import getpass
import secrets
import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from simulators.processes.brokers import Broker, Heard

# With these it keeps what it has acknowledged across a kill.
DURABLE = "persistence true\nautosave_on_changes true\nautosave_interval 1"
_PATIENCE = 60.0


def mosquitto_program() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Mosquitto(Broker):
    """Keeps its files in `folder`. `settings` are further lines of its configuration."""

    scheme = "mqtt"

    def __init__(self, folder: Path, settings: str = "") -> None:
        super().__init__()
        self.port, self._folder = free_port(), folder
        folder.mkdir(exist_ok=True)
        # As root it would turn into a user who cannot write to the folder.
        lines = [f"user {getpass.getuser()}", f"persistence_location {folder}/"]
        lines += ["allow_anonymous true", "max_queued_messages 0", "set_tcp_nodelay true"]
        lines += [f"listener {self.port} 127.0.0.1", settings, ""]
        (folder / "mosquitto.conf").write_text("\n".join(lines))
        self.start()

    def start(self) -> None:
        if not (program := mosquitto_program()):
            raise RuntimeError("Mosquitto is not installed")
        log, command = self._folder / "mosquitto.log", [program, "-c", "mosquitto.conf"]
        with log.open("ab") as file:
            self.process = subprocess.Popen(command, cwd=self._folder, stderr=file)
        while self.process.poll() is None:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.01)
        raise RuntimeError(f"Mosquitto did not start:\n{log.read_text()[-2000:]}")

    def publish(
        self, topic: str, messages: Iterable[tuple[str, bytes]], qos: int = 1, retain: bool = False
    ) -> None:
        client = Client(CallbackAPIVersion.VERSION2)
        with contextlib.ExitStack() as stack:
            self._connect(client, stack)
            for sent in [client.publish(topic, payload, qos, retain) for _, payload in messages]:
                sent.wait_for_publish(_PATIENCE)
            _await_saving(client)

    def listen(self, topic: str) -> list[Heard]:
        client = Client(CallbackAPIVersion.VERSION2, secrets.token_hex(8), clean_session=False)
        heard, live = list[Heard](), threading.Event()

        def receive(_client: Client, _data: Any, message: Any) -> None:
            heard.append(Heard(message.topic, message.payload))

        def subscribe(*_: Any) -> None:
            client.subscribe(topic, 1)

        client.on_connect = subscribe
        client.on_message, client.on_subscribe = receive, lambda *_: live.set()
        client.reconnect_delay_set(1, 1)
        self._connect(client, self.clients)
        _await(live.wait)
        _await_saving(client)
        return heard

    def _connect(self, client: Client, stack: contextlib.ExitStack) -> None:
        client.connect("127.0.0.1", self.port)
        # With a thread that is not paho's own, two threads would write to the socket.
        client.loop_start()
        stack.callback(client.loop_stop)
        stack.callback(client.disconnect)


def _await_saving(client: Client) -> None:
    """Mosquitto saves after it has acknowledged, and before it reads a later packet."""
    answered = threading.Event()
    client.on_unsubscribe = lambda *_: answered.set()
    client.unsubscribe("nothing")
    _await(answered.wait)


def _await(wait: Callable[[float], bool]) -> None:
    if not wait(_PATIENCE):
        raise RuntimeError("Mosquitto did not answer")
