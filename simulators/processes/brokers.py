"""What the stand-ins for users' brokers have in common. They share no code with the bridge."""

import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import ExitStack
from typing import NamedTuple, Self


class Heard(NamedTuple):
    key: str  # Kafka's key, or MQTT's topic
    payload: bytes


class Broker(ABC):
    """A broker's process on loopback. Leaving the `with` block ends it, and its clients."""

    scheme: str
    port: int
    process: subprocess.Popen[bytes]

    def __init__(self) -> None:
        self.clients = ExitStack()

    def url(self, topic: str) -> str:
        return f"{self.scheme}://127.0.0.1:{self.port}/{topic}"

    @abstractmethod
    def publish(self, topic: str, messages: Iterable[tuple[str, bytes]]) -> None:
        """Send keys and payloads, and return once the broker has them. MQTT ignores the keys."""

    @abstractmethod
    def listen(self, topic: str) -> list[Heard]:
        """A list to which a thread adds whatever is published from now on."""

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate(timeout=60)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.clients.close()
        finally:
            if self.process.returncode is None:
                self.kill()
