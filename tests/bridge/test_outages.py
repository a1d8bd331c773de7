"""The bridge while a broker or the service is away."""

import signal

import pytest

from simulators.faults.bridge import results_of
from simulators.processes.kafka_mock import KafkaMock
from simulators.processes.mosquitto import DURABLE
from simulators.processes.serving import Serving, config_flags
from streamuq import Client, Engine
from tests.bridging import messages, new_mosquitto, received, unrepeatable
from tests.support import eventually, forecast, run, stats

pytestmark = pytest.mark.slow
SETTINGS = {"window": 3, "remember": 3}


def test_what_was_learned_and_not_published_outlives_both_sides(broker, start_bridge, tmp_path):
    events = list(unrepeatable("s", 30))
    expected, _ = results_of(engine := Engine(**SETTINGS), events)
    with (
        Serving(tmp_path, *config_flags(tmp_path, defaults=SETTINGS)) as service,
        new_mosquitto(tmp_path / "out", DURABLE) as out,
        Client(service.ingest, timeout=60) as client,
    ):
        heard = out.listen("out")
        out.kill()
        flags = "--from", broker.url("in"), "--to", out.url("out"), "--ingest", service.ingest
        bridge = start_bridge(*flags, "--timeout", 0.5)
        broker.publish("in", messages(events))
        eventually(lambda: bridge.metric('waiting{peer="service"}') == 1)
        service.start()
        eventually(lambda: client.send(stats()).get("revised"))
        assert bridge.metric('waiting{peer="to"}') == 1
        eventually(lambda: bridge.metric("lag_messages") == len(events))
        assert bridge.metric("lag_seconds") > 0
        bridge.kill()
        if broker.scheme == "kafka":
            assert broker.committed(start_bridge.name, "in") == 0
        service.kill()
        for each in service, out, bridge:
            each.start()
        assert received(heard, len(expected)) == list(expected.values())
        assert [client.send(stats())] == engine.handle(stats())


def test_silence_is_published_with_a_key_and_after_a_kill(mqtt, serve, start_bridge, tmp_path):
    run("keygen", "writer", "--keys", "keys", cwd=tmp_path)
    run("keygen", "reader", "--keys", "keys", "--read-only", cwd=tmp_path)
    service, heard = serve("--keys", "keys", "--silence", 2), mqtt.listen("out")
    flags = "--from", mqtt.url("in"), "--to", mqtt.url("out"), "--ingest", service.ingest
    refused = run(
        "bridge", *flags, "--metrics", "off", "--key", tmp_path / "reader.key_secret", check=False
    )
    assert "needs a key that may write" in refused.stderr
    bridge = start_bridge(*flags, "--key", key := tmp_path / "writer.key_secret")
    mqtt.publish("in", messages([forecast(1, 1)]))
    received(heard, 1)
    bridge.kill()
    with Client(service.ingest, key=key) as client:
        eventually(lambda: client.stats("s")["alerts"])
        bridge.start()
        eventually(lambda: client.stats("s")["alerts"][0] in received(heard, 1))


def test_kafka_is_waited_for_and_a_new_topic_is_read_from_its_start(kafka, service, start_bridge):
    heard = kafka.listen("out")
    flags = "--to", kafka.url("out"), "--ingest", service.ingest
    with KafkaMock() as first, KafkaMock() as second:
        bridge = start_bridge("--from", first.url("in"), *flags)
        kafka.process.send_signal(signal.SIGSTOP)
        first.publish("in", messages(forecast(id, 1) for id in range(3)))
        eventually(lambda: bridge.metric('waiting{peer="to"}') == 1)
        kafka.process.send_signal(signal.SIGCONT)
        received(heard, 3)
        first.kill()
        eventually(lambda: bridge.metric('waiting{peer="from"}') == 1)
        assert bridge.stop() == 0
        second.publish("in", messages(forecast(id, 1) for id in range(3, 8)))
        start_bridge("--from", second.url("in"), *flags)
        assert [each["id"] for each in received(heard, 8)] == list(range(8))


def test_memory_is_bounded_while_the_service_is_away(mqtt, start_bridge, tmp_path):
    absent = f"ipc://{tmp_path}/none"
    bridge = start_bridge("--from", mqtt.url("in"), "--ingest", absent, "--timeout", 2)
    mqtt.publish("in", messages([b"x" * 2**20] * 200), qos=0)
    eventually(lambda: bridge.metric("lag_messages") >= 32)
    eventually(lambda: bridge.metric('waiting{peer="service"}') == 1)
    assert bridge.metric("lag_messages") == 32
    assert bridge.stop() == 0
    assert bridge.logged("stopped while waiting; the next start goes on from there")
