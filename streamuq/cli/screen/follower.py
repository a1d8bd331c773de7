"""Keeping `watch`'s table current, at a cost that does not grow with the rate of events.

It subscribes to all statistics and alerts, and to the predictions of the rows on the screen. It
never catches up on what the socket drops: listings, and the views of those rows, mend that.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Coroutine
from typing import Any

from rich.console import Group
from rich.live import Live

from streamuq.cli import terminal
from streamuq.cli.screen.fleet import Fleet, Horizon
from streamuq.cli.screen.live_table import LiveTable
from streamuq.cli.screen.presence import Presence
from streamuq.errors import ServiceError, ServiceTimeoutError
from streamuq.service.client.patterns import Patterns
from streamuq.service.client.watching import LossySubscription, WatchClient
from streamuq.service.protocol import wire

_PAGE = 1000
_LISTING_SECONDS = 5.0
# A longer listing is asked for less often.
_LISTED_PER_SECOND = 500
_FRAME_SECONDS = 0.25
_SLICE_SECONDS = 0.05
_UNREAD_PER_TURN = 20
_LAST_UPDATE_SECONDS = 3.0
_AFTER_ERROR_SECONDS = 1.0


async def until_one_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


class Follower:
    """Keeps the table current from a service's messages and replies.

    `client` is for this alone, since a listing can keep it waiting.
    """

    def __init__(self, client: WatchClient, patterns: Patterns, presence: Presence) -> None:
        self._client, self._patterns, self._presence = client, patterns, presence
        self._console = terminal.console()
        self._fleet, self._table = Fleet(), LiveTable(self._console, presence)
        self._subscription: LossySubscription | None = None
        self._restarts = -1
        self._listed_at, self._listed_streams = 0.0, 0
        self._on_screen: set[str] = set()

    async def connect(self) -> None:
        """Start afresh, since the service may be another. The old table stays until then."""
        restarts, fleet = self._presence.restarts, Fleet()
        topics = self._patterns.topics(("stats", "alert"))
        subscription = await self._client.subscribe_lossy(topics)
        try:
            await self._list(fleet)
        except BaseException:
            subscription.close()
            raise
        self.close()
        self._fleet, self._subscription, self._restarts = fleet, subscription, restarts
        self._on_screen = set()

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()

    def presence_changed(self) -> None:
        """Note that the service was lost or is back.

        Messages may be missing, so a listing is due.
        """
        self._listed_at = -math.inf
        # Off a terminal there is no screen to say it, and no table is printed during a loss.
        if not self._console.is_terminal:
            self._console.print(terminal.printable(self._presence.notice), end="\n\n")

    async def show(self, until: Callable[[], Coroutine[Any, Any, None]], snapshots: float) -> None:
        """Off a terminal, the table is printed every `snapshots` seconds."""
        with Live(self._frame(), console=self._console, auto_refresh=False) as live:
            try:
                await until_one_ends(
                    until(), self._read(), self._ask(), self._draw(live, snapshots)
                )
                with contextlib.suppress(TimeoutError, ServiceError):
                    await asyncio.wait_for(self._bring_up_to_date(), _LAST_UPDATE_SECONDS)
            finally:
                live.update(self._frame())
        if not self._console.is_terminal:
            self._console.print()

    async def _draw(self, live: Live, snapshots: float) -> None:
        printed = time.monotonic()
        while True:
            began, frame = time.monotonic(), self._frame()
            if self._console.is_terminal:
                live.update(frame, refresh=True)
            elif began - printed > snapshots and self._is_current():
                printed = began
                self._console.print(frame, "")
            # Most of the time is left for messages, even on a slow terminal.
            await asyncio.sleep(max(_FRAME_SECONDS, min(4 * (time.monotonic() - began), 1)))

    def _is_current(self) -> bool:
        return not self._presence.lost and self._restarts == self._presence.restarts

    def _frame(self) -> Group:
        self._fleet.set_mutes(self._presence.status.get("mutes"))
        frame = self._table.render(self._fleet, self._is_current())
        on_screen = {row.stream for row in self._table.shown}
        for name in on_screen - self._on_screen:
            self._fleet.doubt(name)
        self._on_screen = on_screen
        assert self._subscription is not None
        self._subscription.set_extra_topics({wire.topic("prediction", n) for n in on_screen})
        return frame

    async def _read(self) -> None:
        while True:
            await asyncio.sleep(_SLICE_SECONDS * self._read_slice())

    def _read_slice(self) -> bool:
        """Take messages for a slice of time, and return whether none is left."""
        assert self._subscription is not None
        deadline = time.monotonic() + _SLICE_SECONDS
        while taken := self._subscription.take():
            if self._patterns.match(taken[0]):
                self._fleet.update(wire.decode(taken[1]))
            if time.monotonic() > deadline:
                return False
        return True

    async def _ask(self) -> None:
        while True:
            # `Presence` reports a service that does not answer.
            with contextlib.suppress(ServiceTimeoutError):
                if not self._is_current():
                    if not self._presence.lost:
                        await self.connect()
                elif self._is_listing_due():
                    await self._list(self._fleet)
                elif await self._fetch_shown() or await self._fetch_unread():
                    continue
            await asyncio.sleep(_SLICE_SECONDS)

    async def _bring_up_to_date(self) -> None:
        if self._is_current():
            self._read_slice()
            await self._list(self._fleet)
            await self._fetch_unread()
            # A stream's first view can add rows, for its further horizons.
            for _ in range(2):
                self._frame()
                await self._fetch_shown()

    def _is_listing_due(self) -> bool:
        streams: int = self._presence.status.get("streams", 0)
        pause = _LISTING_SECONDS if streams == self._listed_streams else 0
        return time.monotonic() > self._listed_at + pause + streams / _LISTED_PER_SECOND

    async def _list(self, fleet: Fleet) -> None:
        began, names, after = time.monotonic(), set[str](), None
        streams = self._presence.status.get("streams", 0)
        while True:
            asked = time.monotonic()
            reply = await self._client.send({"type": "streams", "after": after, "limit": _PAGE})
            if reply["type"] == "error":
                raise ServiceTimeoutError(reply["message"])
            for listed in reply["streams"]:
                if self._patterns.match(after := listed["stream"]):
                    names.add(after)
                    fleet.take_listed(listed, asked)
            if len(reply["streams"]) < _PAGE:
                break
        fleet.keep_only(names, began)
        self._listed_at, self._listed_streams = time.monotonic(), streams

    async def _fetch_shown(self) -> bool:
        """Fetch the figures that the shown rows lack, and return whether there were any."""
        wanted = [row for row in self._table.shown if not row.window.fetched]
        for row in wanted:
            await self._fetch(row.stream, row.horizon)
            row.window.fetched = True
        return bool(wanted)

    async def _fetch_unread(self) -> bool:
        wanted = self._fleet.alerts.unread_streams()
        for name in wanted[:_UNREAD_PER_TURN]:
            await self._fetch(name, None)
        return bool(wanted)

    async def _fetch(self, stream: str, horizon: Horizon) -> None:
        asked = time.monotonic()
        reply = await self._client.send({"type": "view", "stream": stream, "horizon": horizon})
        if reply["type"] != "error":
            self._fleet.take_view(reply, asked)
        elif reply["code"] in ("unknown_stream", "unknown_horizon", "set_aside"):
            self._fleet.forget(stream, time.monotonic())
        else:
            await asyncio.sleep(_AFTER_ERROR_SECONDS)


async def follow(
    connection: dict[str, Any],
    patterns: Patterns,
    until: Callable[[], Coroutine[Any, Any, None]],
    subscribed: Callable[[], None] = lambda: None,
    snapshots: float = 2.0,
) -> None:
    """Show the table while `until` runs. It is started once the subscription is live."""
    presence = Presence(connection.get("ingest", wire.INGEST), connection.get("key"))
    async with WatchClient(**connection) as client, WatchClient(**connection) as for_status:
        presence.hear(await for_status.send({"type": "status"}))
        with contextlib.closing(Follower(client, patterns, presence)) as follower:
            await follower.connect()
            subscribed()
            await until_one_ends(
                follower.show(until, snapshots),
                presence.keep_asking(for_status, follower.presence_changed),
            )
