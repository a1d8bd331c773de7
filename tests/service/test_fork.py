"""A client that a forked process inherits, as under gunicorn or multiprocessing."""

import asyncio
import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from streamuq import AsyncClient, Client
from streamuq.service.protocol import wire
from tests.support import ANY_PORT

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


@pytest.fixture
def fork():
    """Runs a function in a child, and gives a call that waits for its result."""
    context, children = multiprocessing.get_context("fork"), []

    def start(function):
        reading, writing = context.Pipe(False)
        children.append(context.Process(target=lambda: writing.send(function())))
        children[-1].start()
        writing.close()

        def result():
            assert reading.poll(30), "the child hangs"
            return reading.recv()

        return result

    yield start
    for child in children:
        child.kill()
        child.join()


@pytest.fixture
def router():
    with zmq.Context.instance().socket(zmq.ROUTER) as socket:
        socket.rcvtimeo, socket.linger = 30_000, 0
        socket.bind(ANY_PORT)
        yield socket


def echo(router, frames):
    router.send_multipart(frames)
    return frames


def test_each_process_gets_its_own_replies(client, fork):
    def ask(name):
        return [client.forecast(name, id, id)["stream"] for id in range(20)]

    assert ask("before") == ["before"] * 20
    children = {name: fork(lambda name=name: ask(name)) for name in "abc"}
    assert ask("parent") == ["parent"] * 20
    for name, result in children.items():
        assert result() == [name] * 20


def test_a_child_is_not_held_up_by_a_thread_of_its_parent(router, fork):
    with Client(router.last_endpoint.decode(), timeout=30) as client, ThreadPoolExecutor() as pool:
        waiting = pool.submit(client.stats, "parent")
        parents = router.recv_multipart()
        child = fork(lambda: client.stats("child"))
        childs = echo(router, router.recv_multipart())
        echo(router, parents)
        assert (child()["stream"], waiting.result()["stream"]) == ("child", "parent")
    # Neither the connection nor the name in the retry label is shared.
    assert (childs[0] != parents[0], childs[1][:-8] != parents[1][:-8]) == (True, True)


def test_an_async_child_is_not_held_up_by_a_task_of_its_parent(router, fork):
    client, replies = AsyncClient(router.last_endpoint.decode(), timeout=30), []
    parent = threading.Thread(target=lambda: replies.append(asyncio.run(client.stats("parent"))))
    parent.start()
    parents = router.recv_multipart()
    child = fork(lambda: asyncio.run(client.stats("child")))
    echo(router, router.recv_multipart())
    echo(router, parents)
    parent.join()
    client.close()
    assert [child()["stream"], replies[0]["stream"]] == ["child", "parent"]


def test_closing_in_a_child_leaves_the_parent_connected(client, fork):
    with client.subscribe("closing", "prediction") as subscription:
        assert fork(lambda: [subscription.close(), client.close()])() == [None, None]
        assert client.forecast("closing", 1, 1) == subscription.receive(30)


def test_an_inherited_subscription_goes_on_from_its_position(client, fork):
    with client.subscribe("inherited", "prediction") as subscription:

        def rest():
            return [subscription.receive(20)["id"] for _ in range(3)]

        for id in range(3):
            client.forecast("inherited", id, 1)
        assert subscription.receive(30)["id"] == 0
        child = fork(rest)
        client.forecast("inherited", 3, 1)
        assert (rest(), child()) == ([1, 2, 3], [1, 2, 3])


def test_retract_sends_the_stream_and_the_id(router):
    with Client(router.last_endpoint.decode(), timeout=30) as client, ThreadPoolExecutor() as pool:
        pool.submit(client.retract, "s", 7, horizon=2)
        sent = wire.decode(echo(router, router.recv_multipart())[-1])
    assert sent == {"type": "retract", "stream": "s", "id": 7, "horizon": 2}
