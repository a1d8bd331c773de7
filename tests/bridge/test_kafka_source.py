"""Reading a backlog from Kafka's mock cluster, in this process."""

from contextlib import closing

from streamuq.bridge.addresses import Address
from streamuq.bridge.broker import Access
from streamuq.bridge.kafka import fetching, partitions
from streamuq.bridge.kafka.source import KafkaSource
from streamuq.bridge.metrics import Metrics
from streamuq.bridge.settings import BrokerSettings
from streamuq.bridge.waiting import Waiting
from tests.support import eventually


def test_a_backlog_is_held_in_part_and_comes_whole_and_in_order(kafka, monkeypatch):
    monkeypatch.setattr(fetching, "_HELD_BYTES", 2**20)
    payloads = [b"%d" % number for number in range(3000)]
    kafka.publish("in", [("k", payload) for payload in payloads])
    address, waiting = Address.parse("--from", kafka.url("in"), True), Waiting()
    access = Access(address, BrokerSettings(), "b", Metrics().peer("from"), waiting)
    with closing(KafkaSource(access, ["in"])) as source:
        source.resume(None)
        taken = []

        def take_what_is_there():
            while len(taken) < goal and (delivery := source.take(0.05)):
                taken.append(delivery.payload)
            return len(taken) == goal

        goal = 1
        eventually(take_what_is_there)
        for _ in range(100):
            waiting.check()
        held = sum(len(each.records) for each in source._fetcher.partitions.values())
        assert (held < 1200, source.lag()[0]) == (True, 3000)
        goal = 3000
        eventually(take_what_is_there)
    assert taken == payloads


def test_a_partition_that_is_behind_holds_up_the_others_only_for_a_while(monkeypatch):
    behind, ready = partitions.Partition("a", 0, 0), partitions.Partition("b", 0, 1)
    behind.fetched, behind.end = 5, 6
    ready.put(partitions.Record(1.0, 0, None, b""))
    assert partitions.earliest([behind, ready]) is None
    monkeypatch.setattr(partitions, "_PATIENCE_SECONDS", 0)
    assert partitions.earliest([behind, ready]) is ready
