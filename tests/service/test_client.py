import asyncio
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest
import zmq

from simulators.generators import streams
from streamuq import AsyncClient, Client, InputError, ServiceTimeoutError
from tests.support import ANY_PORT, forecast, live


@pytest.fixture
def silent_address():
    """A port that is ours, and never answers."""
    with zmq.Context.instance().socket(zmq.ROUTER) as socket:
        socket.bind(ANY_PORT)
        yield socket.last_endpoint.decode()


def test_numpy_values_and_datetimes_just_work(client):
    reply = client.forecast("np", np.int64(1), np.float32(2.5), time=datetime(1970, 1, 2))
    assert (reply["id"], reply["forecast"], reply["time"]) == (1, 2.5, 86_400)
    assert client.outcome(np.str_("np"), 1, np.int32(3))["crps"] == 0.5
    assert client.pair("np", 2, 1, 2, time=np.datetime64("2020-01-01"))["status"] == "learned"
    assert client.stats("np")["n"] == 2


def test_helpers_raise_refusals_and_send_returns_them(client):
    with pytest.raises(InputError, match="value must be a finite number, got nan"):
        client.forecast("bad", 1, np.nan)
    assert client.send(forecast(1, np.nan))["type"] == "error"
    with pytest.raises(InputError, match="cannot be sent"):
        client.forecast("bad", 1, object())


def test_a_subscription_is_live_at_once_and_stats_become_current(client, rng):
    with client.subscribe("first") as subscription:
        replies = client.send(live(*streams.gamma(300, rng), "first"))
        received = []
        while (message := subscription.receive(30)).get("analysis") != {"age": 0, "pairs": 300}:
            received.append(message)
    assert [m for m in received if m["type"] in ("prediction", "score")] == replies
    assert message["cpa"] == client.stats("first")["cpa"]


def test_receiving_times_out(client):
    with client.subscribe("quiet") as subscription, pytest.raises(ServiceTimeoutError):
        subscription.receive(0.05)


def test_asyncio_tasks_share_a_client(service):
    async def main():
        async with (
            AsyncClient(service.ingest) as client,
            await client.subscribe("async", "prediction") as subscription,
        ):
            replies = await asyncio.gather(*(client.forecast("async", k, k) for k in range(20)))
            assert [reply["id"] for reply in replies] == list(range(20))
            assert [await anext(subscription) for _ in replies] == replies
            assert (await client.send([forecast(1, None)]))[0]["type"] == "error"
            with pytest.raises(TimeoutError):
                await subscription.receive(0.05)

    asyncio.run(main())


def test_no_service_is_a_timeout_that_names_the_address(silent_address):
    with Client(silent_address, timeout=0.1) as client:
        for call in (lambda: client.stats("s"), client.subscribe):
            with pytest.raises(ServiceTimeoutError, match=silent_address):
                call()


def test_the_process_exits_when_nothing_listens(tmp_path):
    code = f"import streamuq; streamuq.Client('ipc://{tmp_path}/x', timeout=0.1).stats('s')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert b"ServiceTimeoutError" in result.stderr


class LoopWithoutReaders(asyncio.SelectorEventLoop):
    """Like the default loop on Windows."""

    add_reader = asyncio.AbstractEventLoop.add_reader
    remove_reader = asyncio.AbstractEventLoop.remove_reader


def test_the_async_client_works_on_a_loop_that_cannot_watch_sockets(service):
    async def main():
        async with (
            AsyncClient(service.ingest) as client,
            await client.subscribe("loop", "prediction") as subscription,
        ):
            with pytest.raises(ServiceTimeoutError):
                await subscription.receive(0.05)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(subscription.receive(), 0.05)
            for id in range(20):
                heard, reply = await asyncio.gather(
                    subscription.receive(30), client.forecast("loop", id, 1)
                )
                assert (heard, reply["id"]) == (reply, id)

    with asyncio.Runner(loop_factory=LoopWithoutReaders) as runner:
        runner.run(main())
