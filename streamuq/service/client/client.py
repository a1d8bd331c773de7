"""Send events to a running service, and subscribe to what it publishes."""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, overload

from streamuq._checks import positive
from streamuq.errors import InputError
from streamuq.service.client.requester import PerProcess, Requester, Steps, drive, drive_async
from streamuq.service.client.subscriber import Names, Position, Subscriber
from streamuq.service.protocol import wire
from streamuq.service.protocol.keys import load_credentials
from streamuq.service.protocol.wire import Message

Reply = TypeVar("Reply")
Event = Mapping[str, Any]


class _BaseSubscription:
    """What the blocking and the asyncio subscription share."""

    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber

    @property
    def position(self) -> dict[str, int]:
        """The last `seq` delivered of each topic. `subscribe(after=position)` resumes there."""
        return dict(self._subscriber.delivered)

    def close(self) -> None:
        self._subscriber.close()


class Subscription(_BaseSubscription):
    """Published messages, in order.

    What the socket dropped is fetched from the service's history. A `gap` message stands in for
    what is no longer there. In a forked process it goes on from its position, on its own.
    """

    def receive(self, timeout: float | None = None) -> Message:
        """The next message. Raises `ServiceTimeoutError` after `timeout` seconds without one."""
        return drive(self._subscriber.receive(timeout))

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        return self.receive()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncSubscription(_BaseSubscription):
    """`Subscription` for asyncio."""

    async def receive(self, timeout: float | None = None) -> Message:
        return await drive_async(self._subscriber.receive(timeout))

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        return await self.receive()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()


class _BaseClient(ABC, Generic[Reply]):
    """The requests that the blocking and the asyncio client share. A subclass runs their steps."""

    def __init__(
        self,
        ingest: str = wire.INGEST,
        publish: str | None = None,
        *,
        timeout: float = 10.0,
        key: str | PathLike[str] | None = None,
    ) -> None:
        self._new_requester = partial(
            Requester,
            ingest,
            positive("timeout", timeout),
            None if key is None else load_credentials(Path(key)),
        )
        self._requester = PerProcess(self._new_requester)
        # Connecting now reports a malformed address where it was given.
        self._requester.get()
        self._publish = publish
        self._thread_lock, self._task_lock = PerProcess(threading.Lock), PerProcess(asyncio.Lock)

    @abstractmethod
    def _run(self, steps: Steps[Message]) -> Reply: ...

    def forecast(self, stream: str, id: str | int, value: Any, **fields: Any) -> Reply:
        """Get the `prediction` for a forecast. `fields` are such as `horizon` and `time`."""
        return self._call(type="forecast", stream=stream, id=id, value=value, **fields)

    def outcome(self, stream: str, id: str | int, value: Any, **fields: Any) -> Reply:
        """Report what happened. The reply is a `score`, or an `ack` if no forecast awaits it."""
        return self._call(type="outcome", stream=stream, id=id, value=value, **fields)

    def retract(self, stream: str, id: str | int, **fields: Any) -> Reply:
        """Take a pair, or its waiting half, out of the window and the statistics.

        The reply is an `ack`.
        """
        return self._call(type="retract", stream=stream, id=id, **fields)

    def pair(self, stream: str, id: str | int, forecast: Any, outcome: Any, **fields: Any) -> Reply:
        """Backfill a pair, which is learned and not scored."""
        return self._call(
            type="pair", stream=stream, id=id, forecast=forecast, outcome=outcome, **fields
        )

    def preview(self, stream: str, value: Any, **fields: Any) -> Reply:
        """The `prediction` that a forecast would get now. Nothing changes."""
        return self._call(type="preview", stream=stream, value=value, **fields)

    def prediction(self, stream: str, id: str | int, **fields: Any) -> Reply:
        """A `prediction` as it was issued. `fields` can name its `horizon`."""
        return self._call(type="prediction", stream=stream, id=id, **fields)

    def stats(self, stream: str, **fields: Any) -> Reply:
        """A stream's statistics, all up to date."""
        return self._call(type="stats", stream=stream, **fields)

    def scenarios(
        self, stream: str | None = None, *, pool: str | None = None, **fields: Any
    ) -> Reply:
        """Joint scenarios for the latest forecasts that wait in a stream, or in a pool's streams.

        `fields` are `count`, `seed` and `last`.
        """
        return self._call(type="scenarios", stream=stream, pool=pool, **fields)

    def close(self) -> None:
        if requester := self._requester.existing():
            requester.close()

    def _call(self, **event: Any) -> Reply:
        return self._run(self._raising(event))

    def _raising(self, event: Event) -> Steps[Message]:
        reply: Message = yield from self._requester.get().ask(event)
        if reply["type"] == "error":
            raise InputError(reply["message"], reply["code"])
        return reply

    def _sending(self, events: Event | Iterable[Event]) -> Steps[Any]:
        """The steps that send one event, or many in batches, and return the replies."""
        if isinstance(events, Mapping):
            return (yield from self._requester.get().ask(dict(events)))
        listed, replies = list(events), []
        for start in range(0, len(listed), wire.CLIENT_BATCH):
            batch = listed[start : start + wire.CLIENT_BATCH]
            answer = yield from self._requester.get().ask(batch)
            replies += answer if isinstance(answer, list) else [answer] * len(batch)
        return replies

    def _subscriber(self, streams: Names, types: Names, after: Position | None) -> Subscriber:
        return Subscriber(self._new_requester(), self._publish, streams, types, after)


class Client(_BaseClient[Message]):
    """A blocking client. Threads may share it, and a forked process gets its own connection.

    `forecast`, `outcome`, `retract`, `pair`, `stats` and `scenarios` raise `InputError` when the
    service refuses; `send` returns `error` messages like any other reply. All raise
    `ServiceTimeoutError` when there is no answer in time.

    Args:
        ingest: The service's request address.
        publish: Its publishing address. By default the service is asked.
        timeout: Seconds to wait for each reply. Within them a request is retried across a
            restart of the service, and takes effect once.
        key: The file that `streamuq keygen` wrote for this client.
    """

    def _run(self, steps: Steps[Any]) -> Any:
        with self._thread_lock.get():
            return drive(steps)

    @overload
    def send(self, events: Event) -> Message: ...
    @overload
    def send(self, events: Iterable[Event]) -> list[Message]: ...
    def send(self, events: Event | Iterable[Event]) -> Any:
        """Send one event for its reply, or many for a list of replies."""
        return self._run(self._sending(events))

    def subscribe(
        self, streams: Names = None, types: Names = None, *, after: Position | None = None
    ) -> Subscription:
        """Follow some streams and message types, or all. It is live when this returns.

        With `after`, an earlier subscription's `position`, it first catches up from there.
        """
        subscriber = self._subscriber(streams, types, after)
        drive(subscriber.start())
        return Subscription(subscriber)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncClient(_BaseClient[Awaitable[Message]]):
    """`Client` for asyncio: the same methods, awaited. Tasks may share it."""

    async def _run(self, steps: Steps[Any]) -> Any:
        async with self._task_lock.get():
            return await drive_async(steps)

    @overload
    async def send(self, events: Event) -> Message: ...
    @overload
    async def send(self, events: Iterable[Event]) -> list[Message]: ...
    async def send(self, events: Event | Iterable[Event]) -> Any:
        return await self._run(self._sending(events))

    async def subscribe(
        self, streams: Names = None, types: Names = None, *, after: Position | None = None
    ) -> AsyncSubscription:
        subscriber = self._subscriber(streams, types, after)
        await drive_async(subscriber.start())
        return AsyncSubscription(subscriber)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()
