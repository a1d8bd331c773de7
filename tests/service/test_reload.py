"""SIGHUP."""

import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request

import pytest
import zmq

from streamuq import Client, InputError, StoreError
from streamuq.engine.settings import Profile
from streamuq.service.node.node import Node, NodeOptions
from streamuq.service.node.webhooks import Webhook
from streamuq.service.protocol import keys
from tests.replaying import invoke
from tests.service.test_notifications import heard, mute
from tests.service.test_webhooks import PROFILE, fire, running
from tests.store.test_recovery import crash
from tests.support import ANY_PORT, COMMAND, eventually, live

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")


def reloaded(service, client, content=None):
    def report():
        return client.send({"type": "status"})["reload"]

    if content is not None:
        service.log.with_name("c.toml").write_text(content)
    before = report()
    service.process.send_signal(signal.SIGHUP)
    eventually(lambda: report() != before)
    return report()


def test_settings_change_in_place_and_a_kill_afterwards_changes_nothing(serve, tmp_path, rng):
    (tmp_path / "c.toml").write_text("[defaults]\nwindow = 50")
    flags, environment = ("--config", "c.toml", "--seed", 3), {"STREAMUQ_COVERAGE": "0.8"}
    service = serve(*flags, env=os.environ | environment)
    with Client(service.ingest) as client, client.subscribe("a", "score") as scores:
        for name in "ab":
            client.send(live(*rng.normal(size=(2, 60)), name))
        for bad, words in (
            ("[defaults]\nwindw = 5", "did you mean 'window'"),
            ("[streams.a]\nhalf_life = 5\n[streams.'*']\nmethod = 'lspm'", "match 'a' clash"),
        ):
            assert words in reloaded(service, client, bad)["error"]
            assert words in invoke("status", "--ingest", service.ingest).stdout
            assert words in service.log.read_text()
            assert client.stats("a")["window"] == 50
        report = reloaded(
            service,
            client,
            "[service]\nsync = 'relaxed'\ningest = 'tcp://127.0.0.1:1'\n"
            "[defaults]\nwindow = 50\ncoverage = 0.5\nseed = 9\nmax_streams = 9\n"
            "[streams.a]\nwindow = 20",
        )
        assert (report["error"], report["streams_changed"]) == (None, 1)
        assert report["discarded"] == {"pairs": 30, "streams": 1, "most": {"a": 30}}
        assert report["needs_restart"] == ["service.sync"]
        assert (
            "30 pair(s) of 1 stream(s): a 30" in invoke("status", "--ingest", service.ingest).stdout
        )
        for name in "ab":
            client.send(live(*rng.normal(size=(2, 10)), name, 60))
        assert [scores.receive(30)["id"] for _ in range(70)] == list(range(70))
        before = [client.stats(name) for name in "ab"]
    assert [(each["n"], each["coverage_level"]) for each in before] == [(20, 0.8), (50, 0.8)]
    service.stop(kill=True)
    with Client(serve(*flags, env=os.environ | environment).ingest) as client:
        assert [client.stats(name) for name in "ab"] == before


def test_an_alert_that_is_turned_off_is_withdrawn_even_across_a_kill(receiver, tmp_path):
    hook, receiver.status = Webhook(receiver.url), 503
    with running(tmp_path, hook, stop=crash) as node:
        fire(node)
        fire(node, "kept")
        kept = node.core.streams["kept"]
        profile = Profile(PROFILE.values | {"streams": {"s": {"alerts": {"rules": []}}}})
        node.reload(profile, NodeOptions(webhooks=[Webhook(receiver.url, timeout=5)]))
        assert node.core.streams["kept"] is kept
    receiver.status = 200
    with running(tmp_path, hook) as node:
        assert heard(receiver, node) == [("s", "firing"), ("kept", "firing"), ("s", "resolved")]
    assert receiver.bodies[-1]["reason"] == "withdrawn"


def test_a_reload_that_cannot_be_stored_tells_nobody(receiver, tmp_path, monkeypatch):
    def save(*arguments):
        raise StoreError("the disk is full")

    hook = Webhook(receiver.url)
    with running(tmp_path, hook, stop=Node.close) as node:
        fire(node)
        heard(receiver, node)
        node.housekeep(0.0)
        with monkeypatch.context() as patch:
            patch.setattr(node.journal.store, "save", save)
            with pytest.raises(StoreError):
                node.reload(Profile({}), NodeOptions())
        assert node.core.profile is PROFILE
    with running(tmp_path, hook) as node:
        assert heard(receiver, node) == [("s", "firing")]


def test_hooks_come_and_go_and_keep_their_queues(receiver, tmp_path):
    receiver.status, first, second = 503, receiver.url + "first", receiver.url + "second"
    with running(tmp_path, Webhook(first)) as node:
        fire(node, "a")
        node.reload(PROFILE, NodeOptions(webhooks=[Webhook(second)]))
        fire(node, "b")
        node.reload(
            PROFILE, NodeOptions(webhooks=[Webhook(first), Webhook(second, kinds=["rule"])])
        )
        receiver.status = 200
        # A post that is under way when its hook goes or its route changes may arrive as well.
        assert set(heard(receiver, node, "first")) == {("a", "firing")}
        assert set(heard(receiver, node, "second")) == {("b", "firing")}


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_keys_lose_their_rights_on_open_connections(serve, tmp_path, transport):
    folder, names = tmp_path / "keys", ("kept", "demoted", "revoked")
    for name in names:
        keys.generate(folder, name, keys.WRITER, tmp_path / name)
    (tmp_path / "c.toml").write_text("")
    publish = ANY_PORT if transport == "tcp" else "ipc://publish"
    service = serve("--keys", "keys", "--config", "c.toml", publish=publish)
    service.publish = service.publish.replace("ipc://", f"ipc://{tmp_path}/")
    fields, subscribers = ("curve_publickey", "curve_secretkey", "curve_serverkey"), {}
    for name in names:
        options = dict(zip(fields, keys.load_credentials(tmp_path / name), strict=True))
        # Without reconnecting, so that a connection that was dropped shows.
        subscribers[name] = service.socket(zmq.SUB, reconnect_ivl=10**6, **options)
        subscribers[name].subscribe(b"prediction/")
    kept, demoted, revoked = (Client(service.ingest, key=tmp_path / name) for name in names)
    with kept, demoted, revoked:
        ids = iter(range(10**6))
        for client, socket in zip((kept, demoted, revoked), subscribers.values(), strict=True):
            eventually(lambda c=client, s=socket: c.forecast("s", next(ids), 1) and s.poll(0))
        (folder / "writers" / "revoked.key").unlink()
        (folder / "readers").mkdir()
        (folder / "writers" / "demoted.key").rename(folder / "readers" / "demoted.key")
        assert reloaded(service, kept, "a mistake")["error"]
        with pytest.raises(InputError, match="revoked"):
            revoked.stats("s")
        for request in (mute("*"), {"type": "unmute"}, {"type": "test_hooks"}, *live([1], [1])):
            assert demoted.send(request)["code"] == "forbidden"
        assert demoted.stats("s") == kept.stats("s")
        kept.forecast("later", 1, 1)

    def hears_later(socket, patience):
        while socket.poll(patience):
            if socket.recv_multipart()[0] == b"prediction/later\0":
                return True
        return False

    assert [hears_later(subscribers[name], 30_000) for name in names[:2]] == [True, True]
    assert not hears_later(subscribers["revoked"], 200)


def test_http_tokens_change(serve, tmp_path):
    def answer(token):
        headers = {"Authorization": f"Bearer {token}"}
        request = urllib.request.Request(f"{service.http}/metrics", headers=headers)
        try:
            with urllib.request.urlopen(request) as page:
                return page.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code

    (tmp_path / "c.toml").write_text("[service]\nhttp_token = 'old'")
    service = serve("--config", "c.toml", http="127.0.0.1:*")
    with Client(service.ingest) as client:
        assert "1234" not in reloaded(service, client, "[service]\nhttp_token = 1234")["error"]
        assert "streamuq_reload_failed 1" in answer("old")
        reloaded(service, client, "[service]\nhttp_token = 'new'")
    assert answer("old") == 401
    assert "streamuq_reload_failed 0" in answer("new")


def test_a_reload_during_the_start_is_made_up_for(tmp_path):
    os.mkfifo(path := tmp_path / "c.toml")
    flags = "--ingest", ANY_PORT, "--publish", ANY_PORT, "--http", "off", "--config", "c.toml"
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "serve", *flags], **options) as process:
        try:
            # This opens once the service reads its file, which keeps it at that point.
            with path.open("w"):
                path.unlink()
                path.write_text("[defaults]\nwindow = 7")
                process.send_signal(signal.SIGHUP)
            with Client(process.stdout.readline().split()[4]) as client:
                client.forecast("s", 1, 1)
                eventually(lambda: client.stats("s")["window"] == 7)
        finally:
            process.kill()
