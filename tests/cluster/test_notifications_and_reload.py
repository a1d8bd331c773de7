import os
import signal

import pytest

from streamuq import Client
from tests.replaying import invoke
from tests.service.test_reload import reloaded
from tests.support import eventually, forecast, live

NAMES = [f"s{k}" for k in range(40)]


@pytest.mark.slow
def test_shards_send_one_message_share_mutes_and_reload_together(serve, tmp_path, receiver, rng):
    hook = f'[[webhooks]]\nurl = "{receiver.url}"\ngroup = 2\n'
    (tmp_path / "c.toml").write_text("[defaults]\nwindow = 30")
    service = serve("--config", "c.toml", "--ray", "local", "--shards", 2)
    at = "--ingest", service.ingest
    with Client(service.ingest, timeout=120) as client:

        def status():
            return client.send({"type": "status"})

        def kill_shard(number):
            pid = status()["shards"][number]["pid"]
            os.kill(pid, signal.SIGKILL)
            client.send({"type": "streams"})
            assert status()["shards"][number]["pid"] != pid

        for name in NAMES:
            client.send(live(*rng.normal(size=(2, 30)), name))
        assert "10 stream" in invoke("mute", "s1?", "--for", "1h", "--reason", "works", *at).stdout
        assert "`pool`" in reloaded(service, client, "[defaults]\npool = 'all'")["error"]
        clash = (
            "[defaults]\nwindow = 5\n[streams.s0]\nhalf_life = 5\n[streams.'*']\nmethod = 'lspm'"
        )
        assert "clash" in reloaded(service, client, clash)["error"]
        assert {client.stats(name)["window"] for name in NAMES} == {30}

        receiver.status = 503
        new = f"[defaults]\nwindow = 20\nalerts = {{ silence = 0.1 }}\n{hook}"
        report = reloaded(service, client, new)
        assert (report["streams_changed"], report["discarded"]["pairs"]) == (40, 400)
        eventually(lambda: receiver.bodies)
        [shown] = status()["hooks"]
        assert (shown["queued"], shown["muted"], len(status()["mutes"])) == (30, 10, 1)
        for number in (1, 0):
            kill_shard(number)
        receiver.status = 200
        eventually(lambda: receiver.taken)
        assert {client.stats(name)["window"] for name in NAMES} == {20}
        invoke("unmute", "s1?", *at)
        eventually(lambda: len(receiver.taken[""]) == 2)
        client.send([forecast("again", 1, name) for name in NAMES])
        eventually(lambda: len(receiver.taken[""]) >= 3)
        told = [(body["state"], body["count"]) for body in receiver.taken[""][:3]]
        assert told == [("firing", 30), ("firing", 10), ("resolved", 40)]
        assert invoke("test-hooks", *at).stdout.count("arrived") == 1
    assert service.stop() == 0
    stopped = "--state", tmp_path / "streamuq-state"
    assert "40 stream" in invoke("mute", "*", "--for", "1h", "--reason", "stopped", *stopped).stdout
    assert len(invoke("mutes", *stopped).stdout.splitlines()) == 1
