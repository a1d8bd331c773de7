"""The relay, cut short at each of its steps, against a node that is then restarted."""

import itertools
import json
import math
from contextlib import closing, suppress

import pytest

from simulators.faults.bridge import key_of, results_of
from simulators.generators import streams
from streamuq import Engine, StoreError
from streamuq.bridge import link, outlet
from streamuq.bridge.broker import Delivery, Rejection
from streamuq.bridge.mapping import FieldMapping
from streamuq.bridge.metrics import Metrics
from streamuq.bridge.mqtt.redelivery import Redeliveries
from streamuq.bridge.relay import Relay
from streamuq.bridge.waiting import Waiting
from streamuq.service.node.node import Node, Request
from streamuq.service.protocol import wire
from tests.bridging import by_key, unrepeatable
from tests.store.test_recovery import ask, crash, opened
from tests.support import forecast, live, outcome, stats

# A batch holds more ids than the service remembers.
SETTINGS = {"window": 3, "remember": 3}


class KilledError(Exception):
    pass


class World:
    """The source, the sink and the service's socket in one. Its `fatal` step raises."""

    def __init__(self, node, events, fatal=None):
        self.node, self.fatal, self.steps = node, fatal, 0
        self.queue = [json.dumps(event).encode() for event in events]
        self.acknowledged, self.published, self.rejections = 0, [], []

    def step(self):
        self.steps += 1
        if self.steps == self.fatal:
            raise KilledError

    def run(self):
        metrics, self.waiting = Metrics(), Waiting()
        peer = metrics.peer("any")
        to = outlet.Destination(self, peer)
        Relay(
            *(
                self,
                FieldMapping({}, {}, {}, False),
                link.ServiceLink(self, "b", peer, self.waiting),
            ),
            *(outlet.Outlet(to, to, metrics, self.waiting), metrics, self.waiting, False),
        ).run()

    def results(self):
        return [each for each in self.published if each["type"] != "dead_letter"]

    def ask(self, request, label=None):
        yield from ()
        request = wire.decode_request(wire.encode(request))
        events, replies = request if isinstance(request, list) else [request], []
        for start in range(0, len(events), 20):
            self.step()
            writable = not any(reply.get("code") == "storage" for reply in replies)
            part = Request(
                events[start : start + 20], label and label[5:], start, len(events), writable
            )
            replies += map(wire.decode, self.node.handle([part], 0.0)[0])
        self.step()
        return replies if isinstance(request, list) else replies[0]

    def resume(self, position):
        self.next, self.redeliveries = self.acknowledged, Redeliveries(1000, position or b"")

    def take(self, seconds):
        if self.next == len(self.queue):
            if seconds:
                self.waiting.stop()
            return None
        payload, self.next = self.queue[self.next], self.next + 1
        is_repeat = self.redeliveries.is_repeat(1, True, self.next, "t", payload)
        return Delivery(payload, "t", 0, {}, "redelivered" if is_repeat else None)

    def position(self):
        return self.redeliveries.saved()

    def acknowledge(self):
        self.step()
        self.acknowledged = self.next

    def publish(self, messages):
        self.step()
        if self.rejections:
            cause = self.rejections.pop()
            return [Rejection(each, cause, False) for each in messages]
        self.published += [json.loads(each.payload) for each in messages]
        self.step()
        return []


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(link, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(outlet, "_RETRY_SECONDS", 0)


def assert_equals_engine(world, events, **settings):
    expected, refused = results_of(engine := Engine(**settings), events)
    assert all(expected[key_of(each)] == each for each in world.results())
    assert list(by_key(world.results())) == list(expected)
    letters = {each["payload"] for each in world.published if each["type"] == "dead_letter"}
    assert letters == set(map(json.dumps, refused))
    assert ask(world.node, stats()) == engine.handle(stats())
    assert world.acknowledged == len(world.queue)


@pytest.mark.parametrize("stop", [crash, Node.close])
@pytest.mark.parametrize("packed", [False, True], ids=["messages", "one array"])
def test_a_kill_at_any_step_loses_nothing_and_teaches_nothing_twice(tmp_path, stop, packed):
    events, repeats = list(unrepeatable("s", 9)), 0
    for fatal in itertools.count(1):
        folder = tmp_path / str(fatal)
        world = World(opened(folder, **SETTINGS), [events] if packed else events, fatal)
        with suppress(KilledError):
            world.run()
        survived = world.steps < fatal
        stop(world.node)
        with closing(opened(folder, **SETTINGS)) as world.node:
            world.fatal = None
            world.run()
            assert_equals_engine(world, events, **SETTINGS)
        twice = len(world.results()) - len(by_key(world.results()))
        repeats += twice > 0
        if survived:
            break
    assert (twice, 0 < repeats < fatal) == (0, True)


@pytest.mark.parametrize("write", ["append", "save"])
def test_a_full_disk_is_waited_out(tmp_path, monkeypatch, write):
    events, calls = list(unrepeatable("s", 20)), itertools.count()
    with closing(opened(tmp_path, **SETTINGS)) as node, monkeypatch.context() as patch:
        real = getattr(node.journal.store, write)

        def failing(*arguments):
            if next(calls) % 3 == 1:
                raise StoreError("the disk is full")
            real(*arguments)

        patch.setattr(node.journal.store, write, failing)
        (world := World(node, events)).run()
        assert next(calls) > 4
        assert_equals_engine(world, events, **SETTINGS)
        assert len(world.results()) == len(by_key(world.results()))


def test_a_rejected_result_is_sent_again_and_a_rejected_dead_letter_is_not(tmp_path):
    with closing(opened(tmp_path)) as node:
        world = World(node, ["no event", forecast(1, 1)])
        world.rejections = ["not authorized"] * 3
        world.run()
        assert [each["type"] for each in world.published] == ["prediction"]


def test_alerts_of_its_streams_are_published_whatever_caused_them(tmp_path, rng):
    def alerts():
        return [(a["stream"], a["seq"]) for a in world.published if a["type"] == "alert"]

    def log():
        return ask(node, {"type": "history", "stream": "s", "of": "alert"})[0]["messages"]

    with closing(opened(tmp_path, alerts={"silence": 10})) as node:
        ask(node, forecast(0, 1, "other"))
        (world := World(node, [forecast(-1, 1)])).run()
        node.tick(100.0)
        world.run()
        assert alerts() == [("s", 1)]
        # The next forecast ends the silence, and an alert that was raised before it comes first.
        ask(node, forecast(-2, 1))
        node.tick(200.0)
        drifting = live(*streams.abrupt_drift(400, rng, shift=5))
        world.queue += [json.dumps(event).encode() for event in drifting]
        world.run()
        assert [each for each in world.published if each["type"] == "alert"] == log()
        assert {"silence", "bias"} <= {alert["kind"] for alert in log()}

        ask(node, {"type": "delete", "stream": "s"})
        world.run()
        ask(node, outcome(1, 1), forecast(2, 1))
        node.tick(300.0)
        world.published.clear()
        world.run()
        assert world.published == log() != []


def test_numbers_that_json_lacks_become_null():
    message = {"a": [math.inf, 1.5], "b": {"c": math.nan}, "d": "NaN"}
    assert outlet.as_json(message) == b'{"a":[null,1.5],"b":{"c":null},"d":"NaN"}'


def test_an_equal_message_is_a_repeat_only_at_the_start_of_a_resumed_session():
    seen = Redeliveries(10)
    arrivals = [(1, False, b"a"), (1, False, b"a"), (2, True, b"a"), (2, True, b"b")]
    arrivals += [(2, True, b"a"), (3, False, b"a")]
    found = [seen.is_repeat(epoch, resumed, 7, "t", text) for epoch, resumed, text in arrivals]
    assert found == [False, False, True, False, False, False]
