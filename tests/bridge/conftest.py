from contextlib import ExitStack

import pytest

from simulators.processes.bridging import Bridging
from simulators.processes.kafka_mock import KafkaMock
from tests.bridging import new_mosquitto


@pytest.fixture
def kafka():
    with KafkaMock() as broker:
        yield broker


@pytest.fixture
def mqtt(tmp_path):
    with new_mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture(params=["kafka", "mqtt"])
def broker(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def start_bridge(tmp_path, request):
    """Bridges are named for their test, so that tests can share a service."""
    name = "".join(filter(str.isalnum, request.node.name))[-80:]
    with ExitStack() as stack:

        def start(*flags, folder=tmp_path):
            bridge = stack.enter_context(Bridging(folder, "--name", name, *flags))
            bridge.start()
            return bridge

        start.name = name
        yield start
