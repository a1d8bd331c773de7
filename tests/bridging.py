"""What the tests of the bridge share."""

import json
import os

import pytest

from simulators.faults.bridge import key_of
from simulators.processes.mosquitto import Mosquitto, mosquitto_program
from tests.support import eventually, forecast, outcome


def need_mosquitto():
    if not mosquitto_program():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mosquitto is not installed")


def new_mosquitto(folder, settings=""):
    need_mosquitto()
    return Mosquitto(folder, settings)


def messages(events, key="k"):
    return [
        (key, each if isinstance(each, bytes) else json.dumps(each).encode()) for each in events
    ]


def received(heard, count):
    """Wait for so many messages, and parse all that have come as strict JSON."""
    eventually(lambda: len(heard) >= count)
    return [json.loads(each.payload, parse_constant=pytest.fail) for each in heard[:]]


def by_key(results):
    return {key_of(result): result for result in results}


def unrepeatable(stream, count):
    """Events that end in another state if any run of them is applied twice."""
    for id in range(count):
        yield forecast(id, id % 7, stream, horizon=1)
        yield forecast(id, id % 7 + 0.5, stream, horizon=1)
        yield from [outcome(id, id % 5, stream)] * (id % 3 == 0)
        yield forecast(id, id % 4, stream, horizon=2)
        yield outcome(id, id % 5 + 1, stream)
        yield outcome(id, id % 5 + 2, stream)
        yield from [{"type": "retract", "stream": stream, "id": id - 1}] * (id % 4 == 1)
