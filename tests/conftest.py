import json
import os
import signal
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import psycopg
import pytest

from simulators.processes import clustering
from streamuq import Client
from tests.faults import Interrupter
from tests.support import Service


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def interrupted():
    return Interrupter()


@pytest.fixture(scope="session")
def postgres_server():
    if clustering.postgres_programs() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    with clustering.postgres_server(fsync=False) as server:
        yield server


@pytest.fixture
def database(postgres_server, request):
    """The URL of an empty database. An indirect parameter names its encoding."""
    name, encoding = f"test_{uuid.uuid4().hex}", getattr(request, "param", "UTF8")
    with psycopg.connect(postgres_server.url(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}'")
    return postgres_server.url(name)


@pytest.fixture
def serve(tmp_path):
    started = []

    def start(*flags, **options):
        started.append(Service(tmp_path, *flags, **options))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """One service for a file's tests, which keep apart by their stream names."""
    running = Service(tmp_path_factory.mktemp("service"), "--stats-interval", 0.1)
    yield running
    assert running.stop() == 0


@pytest.fixture
def client(service):
    with Client(service.ingest, timeout=30) as connected:
        yield connected


@pytest.fixture
def receiver():
    """Takes webhooks. It gives its `answers` in turn, and then its `status`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, headers = server.answers.pop(0) if server.answers else (server.status, {})
            server.headers.append(self.headers)
            server.bodies.append(body)
            if status == 200:
                server.taken.setdefault(self.path[1:], []).append(body)
            self.send_response_only(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.taken, server.answers, server.status = [], {}, [], 200
        server.headers = []
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True, scope="session")
def interrupts_are_heard():
    """A shell starts a background job with Ctrl-C ignored, and its children inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
