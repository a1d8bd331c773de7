"""What several test files need: real data, real processes, and events."""

import csv
import os
import re
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import zmq

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("STREAMUQ_TEST_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "streamuq"]
ANY_PORT = "tcp://127.0.0.1:*"


def slow_unless(quick, cases):
    """Parameters of a test, of which `make test` runs only the `quick` ones."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


def data_file(name):
    if not (DATA / name).exists():
        reason = f"the real data set {name} is absent; set STREAMUQ_TEST_DATA to its folder"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return DATA / name


@cache
def rows_of(name, stream):
    with data_file(name).open() as file:
        return [row for row in csv.DictReader(file) if row["stream"] == stream and row["outcome"]]


def pairs_of(name, stream):
    rows = rows_of(name, stream)
    return (np.array([float(row[column]) for row in rows]) for column in ("forecast", "outcome"))


def run(*arguments, check=True, **options):
    command = [*COMMAND, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert (result.returncode == 0) == check, result.stderr
    return result


def run_with_jit_off(*arguments):
    """Run pytest with the kernels as plain Python, which checks their array bounds."""
    command = [sys.executable, "-m", "pytest", "-qx", *arguments]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)


def forecast(id, value, stream="s", **fields):
    return {"type": "forecast", "stream": stream, "id": id, "value": value, **fields}


def outcome(id, value, stream="s", **fields):
    return {"type": "outcome", "stream": stream, "id": id, "value": value, **fields}


def pair(id, x, y, stream="s", **fields):
    return {"type": "pair", "stream": stream, "id": id, "forecast": x, "outcome": y, **fields}


def stats(stream="s", **fields):
    return {"type": "stats", "stream": stream, **fields}


def live(forecasts, outcomes, stream="s", first=0, **fields):
    for id, (x, y) in enumerate(zip(forecasts, outcomes, strict=True), first):
        yield forecast(id, float(x), stream, **fields)
        yield outcome(id, float(y), stream)


def handle_all(engine, events):
    return [message for event in events for message in engine.handle(event)]


def differences(expected, found, path=""):
    """Where nested values differ by more than another processor's rounding. Fields may be added."""
    if path.endswith("/advice") and expected and found:
        return []  # It names the best method of the day.
    if path.endswith("/onset/time") and expected is None:
        return []  # Format 1's release gave it for `silence` alone.
    if isinstance(expected, dict) and isinstance(found, dict) and expected.keys() <= found.keys():
        inner = [(key, value, found[key]) for key, value in expected.items()]
    elif isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        inner = [(index, value, found[index]) for index, value in enumerate(expected)]
    else:
        close = pytest.approx(expected, 1e-7, 1e-9) if isinstance(expected, float) else expected
        return [] if found == close else [f"{path}: {found!r} is not {expected!r}"]
    return [line for key, *values in inner for line in differences(*values, f"{path}/{key}")]


class Service:
    """`streamuq serve` in a process of its own, on free loopback ports."""

    def __init__(self, folder, *flags, ingest=ANY_PORT, publish=ANY_PORT, http="off", **options):
        self.log = folder / "service.log"
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [
                    *COMMAND,
                    "serve",
                    "--ingest",
                    ingest,
                    "--publish",
                    publish,
                    "--http",
                    http,
                    *map(str, flags),
                ],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                cwd=folder,
                **options,
            )
        self.addresses = dict(re.findall(r"(\w+) (\w+://\S+)", self.process.stdout.readline()))
        assert self.addresses, self.log.read_text()
        self.ingest, self.publish = self.addresses["ingest"], self.addresses["publish"]
        self.http = self.addresses.get("http")
        self._sockets = []

    def socket(self, kind, **options):
        socket = zmq.Context.instance().socket(kind)
        for name, value in {"linger": 0, "rcvtimeo": 20_000, **options}.items():
            setattr(socket, name, value)
        socket.connect(self.publish if kind == zmq.SUB else self.ingest)
        self._sockets.append(socket)
        return socket

    def stop(self, kill=False):
        for socket in self._sockets:
            socket.close()
        (self.process.kill if kill else self.process.terminate)()
        self.process.wait(60)
        self.process.stdout.close()
        return self.process.returncode
