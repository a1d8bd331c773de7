"""The unit, image and compose file, as far as they can be checked without being started."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from streamuq.cli import main
from tests.support import ROOT

DEPLOY = ROOT / "deploy"


@pytest.mark.parametrize("name", ["streamuq.service", "streamuq-bridge@.service"])
def test_systemd_accepts_the_unit(tool, tmp_path, name):
    unit = tmp_path / name.replace("@", "@plant")
    # `verify` wants the program to exist.
    text = (DEPLOY / name).read_text()
    unit.write_text(text.replace("/opt/streamuq/bin/streamuq", sys.executable))
    # A misspelt setting is only a warning, which names the unit.
    assert unit.name not in tool("systemd-analyze", "verify", unit)
    tool("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_the_unit_passes_no_flag_that_would_override_its_environment_file():
    text = (DEPLOY / "streamuq.service").read_text()
    assert re.findall(r"^ExecStart=\S+ (.*)", text, re.MULTILINE) == ["serve"]
    assert "\nEnvironment=STREAMUQ_STATE=%S/streamuq\n" in text


def test_compose_publishes_on_loopback_and_mounts_what_exists(tool, tmp_path):
    copy = shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns("secrets"))
    (copy / "secrets").mkdir()
    for name in ("http_token", "grafana_password", "brokers.toml", "bridge.key_secret"):
        (copy / "secrets" / name).write_text("secret")
    tool("docker-compose", "-f", copy / "compose.yaml", "--profile", "bridge", "config", "--quiet")
    text = (copy / "compose.yaml").read_text()
    ports = [port for line in re.findall(r" ports:(.*)", text) for port in json.loads(line)]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    mounts = re.findall(r"\./([\w/]+):/", text)
    assert [(copy / mount).is_dir() for mount in mounts] == [True] * 4


def test_the_composed_bridge_has_its_secrets_and_is_where_prometheus_looks():
    bridge = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["bridge"]
    name, *arguments = bridge["command"].split()
    flags = main.commands[name].make_context(name, arguments).params
    files = {str(flags["broker_config"]), flags["key"]}
    assert files == {f"/run/secrets/{secret}" for secret in bridge["secrets"]}
    target = flags["metrics"].replace("0.0.0.0", "bridge")
    assert f'"{target}"' in (DEPLOY / "prometheus" / "prometheus.yml").read_text()


def test_the_images_health_check_follows_the_service(serve):
    service = serve(http="127.0.0.1:*", env={**os.environ, "STREAMUQ_HTTP_TOKEN": "token"})
    (line,) = re.findall(r"^ +CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    _, *arguments = json.loads(line.replace("5557", service.http.rpartition(":")[2]))
    assert subprocess.run([sys.executable, *arguments]).returncode == 0
    assert service.stop() == 0
    assert subprocess.run([sys.executable, *arguments], capture_output=True).returncode == 1
