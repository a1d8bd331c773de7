"""Whether the service that `watch` follows is still there."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from streamuq.cli.clock import clock_time
from streamuq.errors import ServiceTimeoutError
from streamuq.service.client import AsyncClient
from streamuq.service.client.commands import connection_flags
from streamuq.service.protocol.wire import Message

_EVERY_SECONDS = 1.0
_PATIENCE_SECONDS = 5.0
_WAITS = 10


class Presence:
    """Asks for the status over and over. A quiet subscription cannot tell idle from gone."""

    def __init__(self, address: str, key: str | None = None) -> None:
        self._address = address
        self.flags = connection_flags(address, key)  # for the commands that alerts advise
        self.status: Message = {}
        self.heard_at = time.time()
        self.lost = False
        self.restarts = 0

    @property
    def notice(self) -> str:
        if not self.lost:
            return f"The service at {self._address} is back, at {clock_time(self.heard_at)}."
        since = clock_time(self.heard_at)
        return f"Lost the service at {self._address}: no answer since {since}. Trying again."

    async def keep_asking(self, client: AsyncClient, changed: Callable[[], None]) -> None:
        """Ask for the status until cancelled.

        Call `changed` when the service is lost, and when it is back.
        """
        while True:
            await asyncio.sleep(_EVERY_SECONDS)
            asking = asyncio.create_task(_status(client))
            try:
                # Many short waits, so that a pause of this process is not blamed on the service.
                for _ in range(_WAITS):
                    await asyncio.wait([asking], timeout=_PATIENCE_SECONDS / _WAITS)
                if not asking.done():
                    self.lost = True
                    changed()
                was_lost = self.lost
                self.hear(await asking)
            finally:
                asking.cancel()
            if was_lost:
                changed()

    def hear(self, status: Message) -> None:
        self.restarts += status["uptime"] < self.status.get("uptime", 0)
        self.status, self.heard_at, self.lost = status, time.time(), False


async def _status(client: AsyncClient) -> Message:
    while True:
        with contextlib.suppress(ServiceTimeoutError):
            if (reply := await client.send({"type": "status"}))["type"] != "error":
                return reply
            await asyncio.sleep(_EVERY_SECONDS)
