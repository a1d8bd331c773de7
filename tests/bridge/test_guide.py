"""The guide's examples, as they are written but for their ports."""

import re
import shlex
import subprocess

import pytest

from simulators.processes.mosquitto import DURABLE
from streamuq.bridge.settings import read_settings
from tests.bridging import received
from tests.test_docs import DOCS, blocks, commands

GUIDE = DOCS / "guides" / "bridge.md"


@pytest.mark.slow
def test_the_commands_run(mqtt, service, start_bridge):
    def start(arguments):
        flags = [word.replace("1883", str(mqtt.port)) for word in arguments[1:]]
        return start_bridge(*flags, "--ingest", service.ingest)

    plain, mapped = commands(GUIDE, "console")
    heard = mqtt.listen("results/#")
    bridge = start(plain)
    [line] = re.findall(r"mosquitto_pub .*", GUIDE.read_text())
    subprocess.check_call(shlex.split(line.replace("1883", str(mqtt.port))))
    assert (received(heard, 1)[0]["forecast"], heard[0].key) == (512, "results/load")
    bridge.stop()

    start(mapped)
    [examples] = blocks(GUIDE, "json")
    for topic, text in zip(("forecast", "meter"), examples.splitlines(), strict=True):
        mqtt.publish(f"plant/north/{topic}", [("", text.encode())])
    score = received(heard, 3)[2]
    assert (score["stream"], score["horizon"], score["crps"]) == ("north", 24, 2)


def test_the_settings_load_and_mosquittos_are_those_of_the_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KAFKA_PASSWORD", "one")
    (tmp_path / "mqtt-password").write_text("two")
    (tmp_path / "c.toml").write_text(*blocks(GUIDE, 'toml title="brokers.toml"'))
    settings = read_settings(tmp_path / "c.toml")
    assert (settings["from"].secrets, settings["to"].secrets) == (("one",), ("two",))
    assert DURABLE in blocks(GUIDE, 'text title="mosquitto.conf"')[0]
