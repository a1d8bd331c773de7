"""The same requests go to a running service, or to a node opened on its folder."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import click

from streamuq.errors import InputError, StoreError
from streamuq.service.client import Client
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

Ask = Callable[[Message], Message]
Send = Callable[[list[Message]], list[Message]]
Access = Literal["read", "write", "create"]
state_flag = click.option(
    "--state", metavar="DIR", help="Work on a stopped service's folder instead."
)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def _checked(reply: Message) -> Message:
    if reply.get("type") == "error":
        raise InputError(reply["message"], reply["code"])
    return reply


@contextmanager
def _stopped_shard(state: str, shard: int, shards: int, access: Access) -> Iterator[Send]:
    from streamuq.service.node.node import Node, NodeOptions, Request
    from streamuq.store.location import Location
    from streamuq.store.sqlite import FolderInUseError

    read_only = access == "read"
    try:
        store = Location(state).open(shard, shards, read_only=read_only)
    except FolderInUseError as error:
        raise StoreError(f"{error}. To ask a running service, leave out --state") from None
    # With a limit, only the streams that are asked for are loaded.
    node = Node(None, store, NodeOptions(read_only=read_only, memory_bytes=0))

    def send(requests: list[Message]) -> list[Message]:
        [bodies] = node.handle([Request([*requests])], time.time())
        return [wire.decode(body if isinstance(body, bytes) else body()) for body in bodies]

    try:
        yield send
    finally:
        node.close()


@contextmanager
def sending(
    connection: dict[str, Any], state: str | None, access: Access
) -> Iterator[tuple[Ask, Send]]:
    if state is None:
        with Client(**connection) as client:
            yield client.send, client.send
        return
    from streamuq.store.location import Location

    location = Location(state)
    if (location.shards(1) if access == "create" else location.existing_shards()) != 1:
        raise InputError(f"the store in {location} is sharded; ask its running service instead")
    with _stopped_shard(state, 0, 1, access) as send:
        yield (lambda request: send([request])[0]), send


@contextmanager
def asking(connection: dict[str, Any], state: str | None, access: Access = "read") -> Iterator[Ask]:
    with sending(connection, state, access) as (ask, _):
        yield lambda request: _checked(ask(request))


def ask_every_shard(
    request: Message, connection: dict[str, Any], state: str | None, access: Access
) -> Message:
    """Answer a request that concerns no one stream, from a service or from all stopped shards."""
    if state is None:
        with asking(connection, None) as ask:
            return ask(request)
    from streamuq.cluster.merging import merged
    from streamuq.store.location import Location

    shards, answers = Location(state).existing_shards(), []
    for shard in range(shards):
        with _stopped_shard(state, shard, shards, access) as send:
            answers.append(_checked(send([request])[0]))
    return merged(request, answers)
