"""Many HTTP connections at once."""

import os
import resource
import select
import socket
import threading
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from streamuq import Client
from streamuq.service.config import ServiceOptions
from streamuq.service.web import connections, http
from tests.support import eventually, live


@pytest.fixture
def connect():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 4096), limits[1]))
    with ExitStack() as stack:

        def opened(url):
            connection = HTTPConnection(url.removeprefix("http://"), timeout=10)
            stack.enter_context(closing(connection)).connect()
            return connection

        yield opened
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def get(connection, path="/healthz"):
    connection.request("GET", path)
    with connection.getresponse() as response:
        response.read()
        return response.status


def is_open(connection):
    connection.sock.setblocking(False)
    try:
        return connection.sock.recv(1, socket.MSG_PEEK) != b""
    except BlockingIOError:
        return True
    except ConnectionResetError:
        return False
    finally:
        connection.sock.settimeout(10)


def with_open_files(soft, hard):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_a_thousand_stay_open_and_then_the_longest_idle_give_way(serve, connect):
    service = serve(http="127.0.0.1:*", preexec_fn=with_open_files(256, 8192))
    idle = []
    for _ in range(1000):
        idle.append(connect(service.http))
        assert len(idle) > 120 or get(idle[-1]) == 200
    assert get(idle[-1]) == get(idle[0]) == 200
    assert all(map(is_open, idle))
    for path in ("/healthz", "/readyz", "/metrics") * 10:
        assert get(connect(service.http), path) == 200
    assert [number for number, each in enumerate(idle) if not is_open(each)] == [*range(1, 31)]
    assert service.log.read_text().count("HTTP connections are at their limit") == 1


@pytest.mark.slow
def test_unfinished_requests_leave_files_for_the_store(serve, connect):
    service = serve(http="127.0.0.1:*", preexec_fn=with_open_files(256, 256))
    # A body of this size is put into a temporary file.
    unfinished = b"POST /api/events HTTP/1.1\r\nContent-Length: 999999\r\n\r\n" + b" " * 530_000
    for number in range(300):
        connect(service.http).sock.sendall(unfinished if number >= 240 else b"GET /he")
    assert get(connect(service.http)) == get(connect(service.http), "/readyz") == 200
    assert len(os.listdir(f"/proc/{service.process.pid}/fd")) < 200
    with Client(service.ingest) as client:
        assert client.send(live([1], [2]))[-1]["type"] == "score"
    assert service.stop() == 0
    assert "Traceback" not in service.log.read_text()


def test_health_answers_while_every_connection_waits_for_the_service(connect, monkeypatch):
    released = threading.Event()
    stalled = SimpleNamespace(ask=lambda question: released.wait(30) and {}, summaries=Mock())
    monkeypatch.setattr(connections, "_MOST_CONNECTIONS", 40)
    with closing(http.WebServer(ServiceOptions(http="127.0.0.1:*"), stalled)) as server:
        try:
            asking = []
            for _ in range(60):
                asking.append(connect(server.url))
                asking[-1].request("GET", "/api/status")
                probe = connect(server.url)
                assert get(probe) == 200
                probe.close()
            eventually(lambda: select.select([asking[-1].sock], [], [], 0)[0])
        finally:
            released.set()
        statuses = [each.getresponse().status for each in asking]
    assert statuses[:24] == [200] * 24
    assert statuses[40:] == [503] * 20


@pytest.mark.parametrize(("system", "most"), [("win32", 500), ("darwin", 240)])
def test_the_limit_suits_select_where_there_is_no_poll(connect, monkeypatch, system, most):
    monkeypatch.delattr(select, "poll")
    monkeypatch.setattr(connections, "sys", SimpleNamespace(platform=system))
    assert connections.connection_limit() == most
