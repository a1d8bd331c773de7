"""Mistakes in the flags and the settings, which end the command before it connects."""

import socket
import subprocess
import sys

import pytest

from simulators.processes.mosquitto import free_port
from streamuq import InputError
from streamuq.bridge.plan import Plan
from streamuq.bridge.settings import read_settings
from tests.support import ROOT, run

K, M = "kafka://127.0.0.1:9", "mqtt://127.0.0.1:9"


@pytest.mark.parametrize(
    ("urls", "words"),
    [
        ({"from": "http://127.0.0.1/x"}, "must be kafka://"),
        ({"from": K}, "must be kafka://"),
        ({"from": "mqtt://me:s3cret@127.0.0.1/x"}, "no user or password"),
        ({"from": "mqtt://me:s3cret/x@127.0.0.1/x"}, "HOST:PORT"),
        ({"from": "kafka://127.0.0.1:70000/x"}, "1 to 65535"),
        ({"from": f"{K}/a/b"}, "only letters"),
        ({"from": f"{M}/a/#/b"}, "# the last"),
        ({"from": f"{M}/a%00"}, "printable"),
        ({"from": f"{M}/$share/g/a"}, "shared subscription"),
        ({"from": f"{M}/a", "to": f"{M}/b/+"}, "cannot have the wildcards"),
        ({"from": f"{K}/a", "to": "kafka://localhost:9/a"}, "--to would feed back into --from"),
        ({"from": f"{M}/a/#", "to": f"{M}/a"}, "feed back"),
        ({"from": f"{M}/+/x", "dead-letter": f"{M}/a/x"}, "--dead-letter would feed back"),
        (
            {"from": f"{M}/b", "outcomes": f"{M}/a/s1", "to": f"{M}/a/s{{stream}}"},
            "into --outcomes",
        ),
        ({"from": f"{M}/a/+", "outcomes": f"{M}/+/b"}, "could fit both"),
        ({"from": f"{M}/a", "outcomes": f"{K}/b"}, "same broker"),
    ],
)
def test_bad_urls(urls, words):
    with pytest.raises(InputError, match=words) as raised:
        Plan(urls, {}, None)
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize("to", [f"{K}/a", "mqtt://127.0.0.1:10/a", f"{M}/a/{{stream}}", f"{M}/b"])
def test_topics_that_do_not_feed_back(to):
    assert str(Plan({"from": f"{M}/a", "to": to}, {}, None).sinks["to"]) == to


def test_settings_go_only_to_the_broker_that_they_are_for(tmp_path):
    (tmp_path / "secret").write_text("s3cret\n")
    path = tmp_path / "c.toml"
    path.write_text(f"[from]\nsasl.username = 'me'\nsasl.password.file = '{tmp_path / 'secret'}'")
    urls = {"from": f"{K}/a", "to": f"{K}/b", "dead-letter": "kafka://127.0.0.1:10/c"}
    plan = Plan(urls, read_settings(path), None)
    assert plan.settings_of("to").values == {"sasl.username": "me", "sasl.password": "s3cret"}
    assert plan.settings_of("dead-letter").values == {}


@pytest.mark.parametrize(
    ("url", "setting", "words"),
    [
        (K, "security.protocol = { env = 'SECRET' }", 'Invalid value "[secret]"'),
        (K, "enable.auto.commit = true", "sets enable.auto.commit itself"),
        (M, "pasword = 's3cret'", "did you mean 'password'"),
        (M, "ca_certs = 'absent.pem'", "absent.pem"),
    ],
)
def test_bad_settings_are_named_without_secrets(tmp_path, monkeypatch, url, setting, words):
    monkeypatch.setenv("SECRET", "s3cret")
    (tmp_path / "c.toml").write_text(f"[from]\n{setting}")
    flags = "--broker-config", tmp_path / "c.toml", "--metrics", "off"
    url, ingest = url.replace(":9", f":{free_port()}"), f"ipc://{tmp_path}/none"
    said = run("bridge", "--from", f"{url}/a", "--ingest", ingest, *flags, check=False).stderr
    assert (words in said, "s3cret" in said) == (True, False)


def test_a_metrics_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        flags = "--from", f"mqtt://{address}/a", "--ingest", f"ipc://{tmp_path}/none"
        assert address in run("bridge", *flags, "--metrics", address, check=False).stderr


@pytest.mark.parametrize(("extra", "library"), [("kafka", "confluent_kafka"), ("mqtt", "paho")])
def test_a_missing_extra_is_named(tmp_path, extra, library):
    code = f"import sys; sys.modules[{library!r}] = None; from streamuq.cli import main; main()"
    flags = "--from", f"{extra}://127.0.0.1:{free_port()}/a", "--ingest", f"ipc://{tmp_path}/none"
    command = [sys.executable, "-c", code, "bridge", *flags, "--metrics", "off"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=60)
    assert result.stderr == f'Error: {extra}:// needs an extra: pip install "streamuq[{extra}]"\n'
