"""The shipped Prometheus files and dashboard, against a real Prometheus and a real service."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import time
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest

from simulators.processes.bridging import Bridging
from simulators.processes.kafka_mock import KafkaMock
from streamuq import Client
from tests.support import ROOT, live

FILES = ROOT / "deploy" / "prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/streamuq.json").read_text())
TOKEN = "a-token-for-tests"


def get(address, path, **headers):
    with contextlib.closing(HTTPConnection(address, timeout=10)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        body = response.read().decode()
    if response.status != 200:
        raise ConnectionError(f"{path}: {body}")
    return body


def api(address, path, **query):
    return json.loads(get(address, f"/api/v1/{path}?{urlencode(query)}"))["data"]


def wait_for(address, query):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with contextlib.suppress(ConnectionError):
            if api(address, "query", query=query)["result"]:
                return
        time.sleep(0.1)
    pytest.fail(f"no result for {query}")


def test_every_alert_has_a_passing_unit_test(tool):
    tool("promtool", "test", "rules", "rules_test.yml", cwd=FILES)
    alerts = re.findall(r"- alert: (\w+)", (FILES / "rules.yml").read_text())
    tested = re.findall(r"- alertname: (\w+)", (FILES / "rules_test.yml").read_text())
    assert alerts == tested != []


@pytest.fixture
def service(serve):
    environment = {**os.environ, "STREAMUQ_HTTP_TOKEN": TOKEN}
    return serve("--stats-interval", 0.1, http="127.0.0.1:*", env=environment)


@pytest.fixture
def bridge(service, tmp_path):
    with (
        KafkaMock() as broker,
        Bridging(tmp_path, "--from", broker.url("events"), "--ingest", service.ingest) as running,
    ):
        # A topic that does not exist is waited for.
        broker.publish("events", [("", b"[]")])
        running.start()
        yield running


@pytest.fixture
def prometheus(need, tool, service, bridge, rng, tmp_path):
    program = need("prometheus")
    target = service.http.removeprefix("http://")
    forecasts = rng.normal(size=300)
    with Client(service.ingest, timeout=30) as client:
        for event in live(forecasts, forecasts + rng.normal(size=300)):
            client.send(event)

    shutil.copy(FILES / "rules.yml", tmp_path)
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    text = (FILES / "prometheus.yml").read_text()
    assert re.findall(r"targets: (.*)", text) == ['["streamuq:5557"]', '["bridge:5558"]']
    text = text.replace("bridge:5558", bridge.metrics_address)
    text = text.replace("streamuq:5557", target).replace("15s", "500ms")
    config = tmp_path / "prometheus.yml"
    config.write_text(text.replace("/run/secrets/http_token", "token"))
    tool("promtool", "check", "config", config)

    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [program, f"--config.file={config}", f"--web.listen-address={address}"]
    with subprocess.Popen([*command, f"--storage.tsdb.path={tmp_path / 'series'}"]) as process:
        try:
            wait_for(address, "count_over_time(streamuq_recent_crps[1m]) >= 3")
            exposition = get(target, "/metrics", Authorization=f"Bearer {TOKEN}")
            tool("promtool", "check", "metrics", input=exposition)
            wait_for(address, "streamuq_bridge_lag_seconds")
            tool("promtool", "check", "metrics", input=get(bridge.metrics_address, "/metrics"))
            yield address
        finally:
            process.kill()


def test_prometheus_has_all_that_the_dashboard_and_rules_ask_for(prometheus):
    panels = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    for expression in panels:
        query = re.sub(r"\$(instance|stream)", ".*", expression).replace("$__rate_interval", "1m")
        assert api(prometheus, "query", query=query)["result"], expression
    for variable in DASHBOARD["templating"]["list"]:
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert api(prometheus, f"label/{label}/values", **{"match[]": metric}), variable

    (group,) = api(prometheus, "rules")["groups"]
    for rule in group["rules"]:
        assert (rule["health"], rule["state"]) == ("ok", "inactive"), rule
        # A quiet rule and a misspelt one look alike, so each selector must match by itself.
        selectors = re.findall(r"\b(?:up|streamuq_\w+|process_\w+)(?:\{.*?\})?", rule["query"])
        assert selectors, rule
        for selector in selectors:
            assert api(prometheus, "query", query=selector)["result"], selector
