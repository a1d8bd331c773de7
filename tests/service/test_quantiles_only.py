"""Predictions without their tables, and the writing of those with them."""

import msgpack
import pytest
import zmq

from simulators.generators import streams
from streamuq import Engine
from streamuq._undo import Undo
from streamuq.engine.core import Core
from streamuq.engine.issued import listed
from streamuq.engine.settings import Profile
from streamuq.methods.registry import METHODS
from streamuq.service.node.encoding import encoded
from tests.support import eventually, forecast, handle_all, live, outcome

TABLES = {"points", "lower", "upper", "cdf", "upper_below"}


def shortened(prediction):
    return {k: v for k, v in prediction.items() if k not in TABLES} | {"type": "quantiles"}


@pytest.mark.parametrize("method", METHODS)
def test_arrays_are_written_as_msgpack_writes_lists(method, rng):
    core = Core(Profile({"method": method}))
    for event in live(*streams.gamma(60, rng), "größe", horizon="far", time=1.5):
        for message in core.process(event, 0.0, Undo()).news:
            assert encoded(message) == msgpack.packb(listed(message))


def test_the_engine_leaves_out_the_tables_and_nothing_else(rng):
    full, short, history = Engine(), Engine(), list(live(*streams.gamma(50, rng)))
    for engine in (full, short):
        handle_all(engine, history)
    asked = forecast("next", 3.0)
    for event in (asked | {"type": "preview"}, asked, asked, asked | {"type": "prediction"}):
        assert short.handle(event | {"quantiles_only": True}) == [shortened(*full.handle(event))]
    assert short.handle(outcome("next", 2.0)) == full.handle(outcome("next", 2.0))
    assert short.handle(forecast(99, 1, quantiles_only="yes"))[0]["code"] == "invalid_field"


def test_either_form_is_published_whichever_was_asked_for(client, rng):
    client.send(live(*streams.gamma(30, rng), "both"))
    with (
        client.subscribe("both", "quantiles") as short,
        client.subscribe("both", "prediction") as full,
    ):
        first = client.send(forecast("a", 1.0, "both", quantiles_only=True))
        second = client.send(forecast("b", 2.0, "both"))
        predictions = [full.receive(20), full.receive(20)]
        assert [short.receive(20), short.receive(20)] == [first, shortened(second)]
    assert [shortened(predictions[0]), predictions[1]] == [first, second]
    history = client.send({"type": "history", "stream": "both", "of": "quantiles", "after": 30})
    assert history["messages"] == [first, shortened(second)]
    client.send(outcome("a", 1.0, "both"))
    assert client.send(forecast("a", 1.0, "both", type="prediction", quantiles_only=True)) == first


def test_a_subscriber_of_everything_gets_each_prediction_once(service, client):
    socket = service.socket(zmq.SUB)
    socket.subscribe(b"")
    socket.subscribe(b"~all")
    eventually(lambda: client.send({"type": "subscription", "token": "all"})["live"])
    client.send(live([1.0], [1.0], "once"))
    topics = []
    while b"score/once\0" not in topics:
        topics.append(socket.recv_multipart()[0])
    assert [topic for topic in topics if b"/once" in topic] == [b"prediction/once\0", topics[-1]]
