"""The bridge as a process, between real brokers (for Kafka, its mock) and a real service."""

import base64
import json
import signal
import subprocess
import time

import pytest

from simulators.faults.bridge import results_of
from simulators.processes.kafka_mock import KafkaMock
from streamuq import Engine
from tests.bridging import by_key, messages, new_mosquitto, received, unrepeatable
from tests.support import eventually, forecast, outcome, stats


def test_events_pass_and_bad_messages_block_nothing(broker, service, client, start_bridge):
    stream = f"pass {broker.scheme}"
    results, dead = broker.listen("results"), broker.listen("dead")
    flags = "--from", broker.url("in"), "--to", broker.url("results"), "--ingest", service.ingest
    bridge = start_bridge(*flags, "--dead-letter", broker.url("dead"))
    events, late = list(unrepeatable(stream, 10)), forecast("late", 1, stream)
    bad = [
        b"{broken",
        b"\xff\xfe\xfd",
        {"type": "delete", "stream": stream},
        [outcome(1, None, stream)],
    ]
    broker.publish("in", messages([events[0], *bad, events[1:30], *events[30:]]))
    expected, conflicts = results_of(engine := Engine(), events)
    assert by_key(received(results, len(expected))) == expected
    letters = received(dead, len(bad) + len(conflicts))
    codes = ["malformed_frame", "malformed_frame", "unknown_type", "invalid_field"]
    assert sorted(each["code"] for each in letters) == sorted(codes + ["conflict"] * len(conflicts))
    assert "{broken" in [each.get("payload") for each in letters]
    assert base64.b64encode(bad[1]).decode() in [each.get("payload_base64") for each in letters]

    eventually(lambda: bridge.metric("lag_messages") == 0)
    assert bridge.metric("events_total") == len(events) - len(conflicts)
    assert bridge.metric('refused_total{code="malformed_frame"}') == 2
    assert bridge.metric('published_total{type="dead_letter"}') == len(bridge.logged("refused"))
    assert bridge.stop(signal.SIGINT) == 0
    if broker.scheme == "kafka":
        assert {each.key for each in results} == {stream}
        assert broker.committed(start_bridge.name, "in") == len(events) - 28 + len(bad)

    # After a clean stop nothing is published again, and what came meanwhile is not lost.
    broker.publish("in", messages([late]))
    bridge.start()
    assert received(results, len(expected) + 1)[len(expected) :] == engine.handle(late)
    assert client.stats(stream, horizon=1)["revised"] == engine.handle(stats(stream))[0]["revised"]
    assert bridge.stop() == 0


def test_a_backlog_of_two_topics_is_mapped_and_merged_by_time(kafka, mqtt, service, start_bridge):
    name, events = "a/+#\n%", []
    for step in range(6):
        valid = 1_700_000_000 + 3600 * step
        iso = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(valid))
        kafka.publish("fc", messages([{"ts": valid * 1000, "p": {"mw": str(step)}}], name))
        kafka.publish("obs", messages([{"at": iso, "mw": step % 3}], name))
        time.sleep(0.002)  # Kafka's timestamps are in milliseconds, and a forecast wins a tie.
        events += forecast(iso, step, name, time=valid), outcome(iso, step % 3, name, time=valid)
    heard = mqtt.listen("out/+/+")
    fields = ["stream=@key", "forecast.time=ts", "forecast.value=p.mw", "time=at", "value=mw"]
    start_bridge(
        *("--from", kafka.url("fc"), "--outcomes", kafka.url("obs"), "--ingest", service.ingest),
        *("--to", mqtt.url("out/{type}/{stream}"), "--quantiles-only"),
        *(word for field in fields for word in ("--field", field)),
    )
    engine = Engine()
    expected = [engine.handle(event | {"quantiles_only": True})[0] for event in events]
    assert received(heard, 12) == expected
    assert {each.key for each in heard} == {
        f"out/{kind}/a%2F%2B%23%0A%25" for kind in ("quantiles", "score")
    }


def test_wildcards_name_streams_and_a_retained_message_is_not_read(
    mqtt, kafka, service, start_bridge, tmp_path
):
    (tmp_path / "c.toml").write_text('[from]\nprotocol = "3.1.1"')
    mqtt.publish("plant/old/fc", messages([{"id": 1, "value": 1}]), retain=True)
    heard = kafka.listen("out")
    bridge = start_bridge(
        *("--from", mqtt.url("plant/+/fc"), "--outcomes", mqtt.url("plant/+/obs/#")),
        *("--field", "stream=@topic.1", "--to", kafka.url("out"), "--ingest", service.ingest),
        *("--broker-config", tmp_path / "c.toml"),
    )
    mqtt.publish("plant/north/fc", messages([{"id": 1, "value": 5}]))
    mqtt.publish("plant/north/obs/meter", messages([{"id": 1, "value": 7}]), qos=0)
    prediction, score = received(heard, 2)
    assert (prediction["stream"], score["crps"]) == ("north", 2)
    assert bridge.metric('skipped_total{cause="retained"}') == 1
    assert "QoS 0" in bridge.log.read_text()


def test_a_second_bridge_of_one_name_ends_the_first(kafka, service, start_bridge, tmp_path):
    flags = "--from", kafka.url("in"), "--ingest", service.ingest
    first = start_bridge(*flags)
    kafka.publish("in", messages([forecast(1, 1, "twice")]))
    eventually(lambda: first.metric("events_total") == 1)
    (tmp_path / "second").mkdir()
    second = start_bridge(*flags, folder=tmp_path / "second")
    assert first.process.wait(60) == 1
    first.process.stdout.close()
    assert "give each its own --name" in first.log.read_text()
    kafka.publish("in", messages([outcome(1, 1, "twice")]))
    eventually(lambda: second.metric("events_total") >= 1)


def test_tls_and_a_password_which_no_log_shows(service, start_bridge, tmp_path, monkeypatch):
    certificate, key, users = (tmp_path / name for name in ("cert.pem", "key.pem", "users"))
    subprocess.check_output(
        [
            *("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"),
            *("-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"),
            *("-keyout", key, "-out", certificate),
        ],
        stderr=subprocess.STDOUT,
    )
    secure = f"certfile {certificate}\nkeyfile {key}\npassword_file {users}\nallow_anonymous false"
    users.touch()
    with new_mosquitto(tmp_path / "mosquitto", secure) as broker:
        subprocess.check_output(["mosquitto_passwd", "-b", users, "me", "s3cret-right"])
        broker.kill()
        broker.start()
        config = tmp_path / "c.toml"
        login = '[from]\nusername = "me"\npassword = { env = "PASS" }\n'
        url = broker.url("in").replace("mqtt", "mqtts")
        flags = "--from", url, "--to", f"{url}/out", "--broker-config", config
        trust = f"ca_certs = {json.dumps(str(certificate))}"
        for settings, password, words in (
            (login, "s3cret-right", "CERTIFICATE_VERIFY_FAILED"),
            (login + trust, "s3cret-wrong", "Not authorized"),
            (login + trust, "s3cret-right", "subscribed"),
        ):
            config.write_text(settings)
            monkeypatch.setenv("PASS", password)
            bridge = start_bridge(*flags, "--ingest", service.ingest, "--log-level", "debug")
            eventually(lambda: words in bridge.log.read_text())  # noqa: B023
            bridge.kill()
    assert "s3cret" not in bridge.log.read_text()


@pytest.mark.parametrize("limit", ["message.max.bytes", "message_size_limit", "max_packet_size"])
def test_a_result_that_is_too_large_for_the_broker_blocks_nothing(
    limit, service, start_bridge, tmp_path, request
):
    stream, is_kafka = limit, "." in limit
    (tmp_path / "c.toml").write_text(f"[to]\n{limit} = 1000" if is_kafka else "")
    broker = KafkaMock() if is_kafka else new_mosquitto(tmp_path / "small", f"{limit} 900")
    request.addfinalizer(broker.__exit__)
    heard = broker.listen("out")
    flags = "--from", broker.url("in"), "--to", broker.url("out"), "--ingest", service.ingest
    bridge = start_bridge(*flags, "--broker-config", tmp_path / "c.toml")
    pairs = [
        forecast(k, k, stream) | {"type": "pair", "forecast": k, "outcome": k} for k in range(99)
    ]
    broker.publish("in", messages([*pairs, forecast("x", 50, stream), outcome("x", 1, stream)]))
    assert {each["type"] for each in received(heard, 1)} == {"score"}
    eventually(lambda: bridge.metric("unpublished_total") == 1)
