"""What Alertmanager and Slack expect of a sender."""

import json
import os
import shutil
import socket
import subprocess
import threading
import urllib.request
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import numpy as np
import pytest

from simulators.generators import streams
from streamuq.engine.settings import Profile
from streamuq.service.node import migration
from streamuq.service.node.node import Node, NodeOptions
from streamuq.service.node.webhooks import Webhook, sender
from streamuq.service.node.webhooks.firing import Firing
from streamuq.service.node.webhooks.formats import FORMATS
from streamuq.service.node.webhooks.sender import WebhookSender
from streamuq.store.location import Location, shard_of
from tests.store.test_recovery import ask, crash
from tests.support import eventually, live, run

ALERT = {"stream": "s", "kind": "bias", "detail": None, "state": "firing", "message": "Look."}
PROFILE = Profile({"window": 200, "alerts": {"rules": [{"statistic": "mae", "above": 0}]}})


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(sender, "_RESEND_SECONDS", 0.05)
    monkeypatch.setattr(sender, "_FIRST_WAIT", 0.01)


@contextmanager
def delivering(webhook, *alerts):
    courier = WebhookSender(webhook)
    courier.start(list(alerts))
    try:
        yield courier
    finally:
        courier.stop()


@contextmanager
def running(folder, *hooks, stream="s", stop=Node.close):
    location = Location(str(folder))
    shards = location.shards(1)
    store = location.open(shard_of(stream, shards), shards, False)
    node = Node(PROFILE, store, NodeOptions(webhooks=hooks))
    try:
        yield node
    finally:
        node.publications.stop()
        stop(node)
        for thread in threading.enumerate():
            if thread.name == "streamuq-webhook":
                thread.join()


def fire(node, stream="s"):
    ask(node, *live(*streams.gamma(110, np.random.default_rng(0)), stream))
    node.housekeep(0.0)


def posted_next(receiver, count=3):
    start = len(receiver.bodies)
    eventually(lambda: len(receiver.bodies) >= start + count, 10)
    return receiver.bodies[start : start + count]


@pytest.mark.parametrize("stop", [Node.close, crash])
def test_a_firing_alert_is_repeated_unchanged_across_restarts(receiver, tmp_path, stop):
    hook = Webhook(receiver.url, "alertmanager")
    with running(tmp_path / "old", hook, stop=stop) as node:
        fire(node)
        posted_next(receiver)
    migration.migrate(Location(str(tmp_path / "old")), Location(str(tmp_path / "new")), 3)
    with running(tmp_path / "new", hook):
        posted_next(receiver)
    [first], *others = receiver.bodies
    assert others == [[first]] * len(others)
    assert datetime.fromisoformat(first["startsAt"]) <= datetime.now(UTC)
    assert "endsAt" not in first


@pytest.mark.parametrize("request_type", ["reset", "delete"])
@pytest.mark.parametrize("while_serving", [True, False])
def test_the_alerts_of_an_emptied_stream_end(receiver, tmp_path, request_type, while_serving):
    hook, request = Webhook(receiver.url, "alertmanager"), {"type": request_type, "stream": "s"}
    with running(tmp_path, hook) as node:
        fire(node)
        fire(node, "other")
        if while_serving:
            ask(node, request)
    if not while_serving:
        with running(tmp_path) as node:
            ask(node, request)
    with running(tmp_path, hook) as node:
        eventually(lambda: node.publications.status()["webhooks"]["queued"] == 0)
        assert [alert["labels"]["stream"] for [alert] in posted_next(receiver)] == ["other"] * 3
    own = [a for body in receiver.bodies for a in body if a["labels"]["stream"] == "s"]
    assert own[0]["startsAt"] == own[-1]["startsAt"] <= own[-1]["endsAt"]


def test_an_alert_that_was_open_before_the_hook_knew_of_it_is_sent(receiver, tmp_path):
    with running(tmp_path) as node:
        fire(node)
    with running(tmp_path, Webhook(receiver.url, "alertmanager")):
        assert [alert["labels"]["detail"] for [alert] in posted_next(receiver)] == ["mae"] * 3


def test_a_queue_of_plain_alerts_loads_and_the_json_hook_posts_them_as_they_are(receiver):
    stored = [ALERT, ALERT | {"state": "resolved"}]
    for format in ("json", "alertmanager"):
        with delivering(Webhook(receiver.url, format), *stored) as courier:
            eventually(lambda: not courier.queued())
    *plain, [firing], [resolved] = receiver.bodies
    assert plain == stored
    assert firing["startsAt"] == resolved["startsAt"] <= resolved["endsAt"]


@contextmanager
def alertmanager(folder, port, settings="{}"):
    if not (program := shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Alertmanager is not installed")
    (folder / "alertmanager.yml").write_text(
        f"{{global: {settings}, route: {{receiver: a}}, receivers: [{{name: a}}]}}"
    )
    flags = "--config.file=alertmanager.yml", "--storage.path=.", "--cluster.listen-address="
    command = [program, *flags, f"--web.listen-address=127.0.0.1:{port}"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def test_alertmanager_gets_an_alert_back_after_its_restart_and_ends_it(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    hook = Webhook(f"http://127.0.0.1:{port}/api/v2/alerts", "alertmanager")

    def starts():
        with suppress(OSError), urllib.request.urlopen(hook.url) as page:
            return [datetime.fromisoformat(alert["startsAt"]) for alert in json.load(page)]

    with running(tmp_path / "state", hook) as node:
        with alertmanager(tmp_path, port):
            fire(node)
            eventually(starts)
            [start] = starts()
            assert start <= datetime.now(UTC)
        with alertmanager(tmp_path, port):
            eventually(lambda: starts() == [start])
            ask(node, {"type": "reset", "stream": "s"})
            eventually(lambda: starts() == [])


def test_alertmanager_keeps_an_alert_past_its_timeout_and_then_resolves_it(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    hook = Webhook(f"http://127.0.0.1:{port}/api/v2/alerts", "alertmanager")

    def shown():
        with suppress(OSError), urllib.request.urlopen(hook.url) as page:
            return {alert["labels"]["stream"]: alert for alert in json.load(page)}
        return {}

    with (
        alertmanager(tmp_path, port, "{resolve_timeout: 3s}"),
        running(tmp_path / "state", hook) as node,
    ):
        fire(node)
        fire(node, "muted")
        eventually(lambda: len(shown()) == 2)
        first = shown()["s"]
        # Without repeats the muted one times out, and so shows that the time-out has passed.
        ask(node, {"type": "mute", "pattern": "muted", "for": "1h", "reason": "a clock"})
        eventually(lambda: "muted" not in shown())
        eventually(lambda: shown()["s"]["updatedAt"] > first["endsAt"])
        assert shown()["s"]["startsAt"] == first["startsAt"]
        ask(node, {"type": "unmute", "pattern": "muted"})
        ask(node, {"type": "reset", "stream": "s"})
        eventually(lambda: list(shown()) == ["muted"])
        (tmp_path / "c.toml").write_text(
            f'[[webhooks]]\nurl = "{hook.url}"\nformat = "alertmanager"'
        )
        run("test-hooks", "--config", tmp_path / "c.toml")
        assert "streamuq-test" in shown()


def test_alertmanager_gets_batches_and_smaller_ones_if_it_refuses_them(receiver):
    receiver.answers.append((413, {}))
    alerts = [ALERT | {"stream": str(k)} for k in range(600)]
    with delivering(Webhook(receiver.url, "alertmanager"), *alerts) as courier:
        eventually(lambda: not courier.queued())
    assert [len(body) for body in receiver.bodies[:4]] == [500, 250, 250, 100]
    taken = [alert["labels"]["stream"] for body in receiver.bodies[1:4] for alert in body]
    assert (taken, courier.status()["dropped"]) == ([alert["stream"] for alert in alerts], 0)


@pytest.mark.parametrize("status", [403, 404, 410])
@pytest.mark.parametrize(("format", "dropped"), [("slack", 1), ("json", 0)])
def test_what_slack_refuses_for_good_is_not_retried(receiver, status, format, dropped):
    receiver.answers.append((status, {}))
    with delivering(Webhook(receiver.url, format), ALERT) as courier:
        eventually(lambda: not courier.queued())
    assert (courier.status()["dropped"], len(receiver.bodies)) == (dropped, 2 - dropped)


@pytest.mark.parametrize(
    ("header", "least", "most"),
    [("120", 120, 120), ("in ten minutes", 500, 600), ("9" * 5000, 3600, 3600), ("soon", 0, 1)],
    ids=["seconds", "date", "absurd", "unreadable"],
)
def test_retry_after_sets_the_wait(receiver, caplog, header, least, most):
    if header == "in ten minutes":
        header = format_datetime(datetime.now(UTC) + timedelta(minutes=10), usegmt=True)
    receiver.answers.append((429, {"Retry-After": header}))
    with delivering(Webhook(receiver.url, "slack"), ALERT):
        eventually(lambda: caplog.records)
    assert least <= caplog.records[0].details["wait"] <= most


@pytest.mark.parametrize("format", ["slack", "alertmanager"])
def test_control_characters_reach_people_as_text(receiver, format):
    with delivering(Webhook(receiver.url, format), ALERT | {"stream": "a\x1b\nb"}):
        eventually(lambda: receiver.bodies)
    body = receiver.bodies[0]
    assert r"a\x1b\x0ab" in (body["text"] if format == "slack" else body[0]["labels"]["stream"])


def test_one_segments_end_leaves_anothers_alert_firing():
    one, other = (ALERT | {"kind": "segment", "where": {"city": name}} for name in "ab")
    firing = Firing([])
    dated = [firing.dated(alert) for alert in (one, other, one | {"state": "resolved"})]
    assert [alert["where"] for alert in firing.alerts()] == [{"city": "b"}]
    entries = FORMATS["alertmanager"](dated)
    assert entries[0]["labels"] == entries[2]["labels"] != entries[1]["labels"]
