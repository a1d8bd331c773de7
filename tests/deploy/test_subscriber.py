"""The JavaScript subscriber, against a real service."""

import json
import os
import re
import shutil
import subprocess
import threading

import msgpack
import pytest
import zmq

from streamuq import Client
from tests.support import ANY_PORT, ROOT, live, run


@pytest.fixture(scope="module")
def script(tool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("subscriber")
    for name in ("package.json", "subscriber.mjs"):
        shutil.copy(ROOT / "deploy" / "subscriber" / name, folder)
    tool("npm", "install", "--ignore-scripts", "--no-audit", "--prefer-offline", cwd=folder)
    return folder / "subscriber.mjs"


@pytest.fixture
def follow(need, script):
    started = []

    def start(ingest, publish, *flags, **options):
        command = [need("node"), script, "--ingest", ingest, "--publish", publish, *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(command, **pipes, **options)
        # Killing it ends a read that would otherwise wait for ever.
        watchdog = threading.Timer(60, process.kill)
        watchdog.start()
        started.append((process, watchdog))
        assert process.stderr.readline() == "live\n"
        return lambda count: [json.loads(process.stdout.readline()) for _ in range(count)]

    yield start
    for process, watchdog in started:
        watchdog.cancel()
        process.kill()
        process.communicate()


@pytest.fixture
def lossy(service):
    """A relay of the service's publications that loses numbers 3, 4 and 10."""
    context, done = zmq.Context.instance(), threading.Event()
    with context.socket(zmq.XSUB) as inner, context.socket(zmq.XPUB) as outer:
        inner.linger = outer.linger = 0
        inner.connect(service.publish)
        outer.bind(ANY_PORT)
        address = outer.last_endpoint.decode()

        def relay():
            while not done.is_set():
                if outer.poll(0):
                    inner.send(outer.recv())
                if inner.poll(10):
                    frames = inner.recv_multipart()
                    if msgpack.unpackb(frames[1])["seq"] not in (3, 4, 10):
                        outer.send_multipart(frames)

        thread = threading.Thread(target=relay)
        thread.start()
        yield address
        done.set()
        thread.join()


def scores(client, stream, count, first=0):
    values = range(first, first + count)
    replies = [client.send(event) for event in live(values, values, stream, first)]
    return replies[1::2]


def test_it_fills_gaps_and_a_lost_end(service, client, follow, lossy):
    read = follow(service.ingest, lossy, "--stream", "gaps")
    scores(client, "gaps2", 2)
    assert scores(client, "gaps", 10) == read(10)
    assert scores(client, "gaps", 2, first=10) == read(2)


def test_it_resumes_over_pages_of_history_and_outlives_a_deletion(service, client, follow):
    sent = scores(client, "old", 250)
    read = follow(service.ingest, service.publish, "--stream", "old", "--after", "5")
    assert read(245) == sent[5:]
    run("delete", "old", "--yes", "--ingest", service.ingest)
    assert scores(client, "old", 2) == read(2)


def test_it_reads_with_a_read_only_key(serve, follow, tmp_path):
    run("keygen", "producer", cwd=tmp_path)
    run("keygen", "viewer", "--read-only", cwd=tmp_path)
    service = serve("--keys", "keys")
    found = re.findall(r'(\w+)-key = "(.*)"', (tmp_path / "viewer.key_secret").read_text())
    keys = {f"{name.upper()}_KEY": key for name, key in found}
    read = follow(service.ingest, service.publish, "--stream", "s", env={**os.environ, **keys})
    with Client(service.ingest, key=tmp_path / "producer.key_secret", timeout=30) as client:
        assert scores(client, "s", 3) == read(3)
