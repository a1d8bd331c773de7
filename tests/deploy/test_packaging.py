"""The unit, image and compose file, as far as they can be checked without being started."""

import json
import os
import re
import shutil
import subprocess
import sys

from tests.support import ROOT

DEPLOY = ROOT / "deploy"


def test_systemd_accepts_the_unit(tool, tmp_path):
    unit = tmp_path / "streamuq.service"
    # `verify` wants the program to exist.
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/opt/streamuq/bin/streamuq", sys.executable))
    # A misspelt setting is only a warning, which names the unit.
    assert unit.name not in tool("systemd-analyze", "verify", unit)
    tool("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_compose_publishes_on_loopback_and_mounts_what_exists(tool, tmp_path):
    copy = shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns("secrets"))
    (copy / "secrets").mkdir()
    for name in ("http_token", "grafana_password"):
        (copy / "secrets" / name).write_text("secret")
    tool("docker-compose", "-f", copy / "compose.yaml", "config", "--quiet")
    text = (copy / "compose.yaml").read_text()
    ports = [port for line in re.findall(r" ports:(.*)", text) for port in json.loads(line)]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    mounts = re.findall(r"\./([\w/]+):/", text)
    assert [(copy / mount).is_dir() for mount in mounts] == [True] * 4


def test_the_images_health_check_follows_the_service(serve):
    service = serve(http="127.0.0.1:*", env={**os.environ, "STREAMUQ_HTTP_TOKEN": "token"})
    (line,) = re.findall(r"^ +CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    _, *arguments = json.loads(line.replace("5557", service.http.rpartition(":")[2]))
    assert subprocess.run([sys.executable, *arguments]).returncode == 0
    assert service.stop() == 0
    assert subprocess.run([sys.executable, *arguments], capture_output=True).returncode == 1
