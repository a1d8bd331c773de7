"""Addresses that are taken, and forwarders that lose their backend."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from streamuq import Client, ServiceError
from streamuq.service.protocol import keys, sockets


@pytest.fixture
def new_router():
    context = zmq.Context()
    yield lambda: sockets.new_socket(context, zmq.ROUTER)
    context.destroy()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A socket's path is limited to about 100 bytes, so the tests use relative ones."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_an_ipc_address_in_use_is_not_taken_over(new_router, folder):
    first = new_router()
    sockets.bind(first, "ipc://in")
    with pytest.raises(ServiceError, match="is in use"):
        sockets.bind(new_router(), f"ipc://../{folder.name}/in")
    with zmq.Context.instance().socket(zmq.DEALER) as dealer:
        dealer.connect("ipc://in")
        dealer.send(b"still here")
        assert first.poll(30_000)


def test_the_socket_file_of_a_killed_service_is_reused(new_router, folder):
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind("in")
    assert sockets.bind(new_router(), "ipc://in") == "ipc://in"


def test_an_ipc_address_does_not_replace_an_ordinary_file(new_router, folder):
    (folder / "data.csv").write_text("precious")
    with pytest.raises(ServiceError, match="no socket"):
        sockets.bind(new_router(), "ipc://data.csv")
    assert (folder / "data.csv").read_text() == "precious"


@pytest.mark.parametrize("with_key", [False, True])
def test_a_request_outlasts_a_forwarder_whose_backend_is_down(new_router, tmp_path, with_key):
    router, key = new_router(), tmp_path / "key" if with_key else None
    router.rcvtimeo = 20_000
    if with_key:
        keys.generate(tmp_path, "client", keys.WRITER, key)
        router.curve_secretkey, router.curve_server = keys.server_secret(tmp_path), True
    forwarder = socket.create_server(("127.0.0.1", 0))
    forwarder.settimeout(5)
    address = f"tcp://127.0.0.1:{forwarder.getsockname()[1]}"
    with Client(address, timeout=30, key=key) as client, ThreadPoolExecutor() as pool:
        reply = pool.submit(client.stats, "s")
        with forwarder:
            for _ in range(30):
                forwarder.accept()[0].close()
        sockets.bind(router, address)
        router.send_multipart(router.recv_multipart())
        assert reply.result()["stream"] == "s"
