"""Grouping, routes, mutes and test alerts."""

import hashlib
import json
import random

import pytest

from streamuq import Client
from streamuq.service.node import migration
from streamuq.service.node.node import Node
from streamuq.service.node.webhooks import Webhook, mutes, waves
from streamuq.service.node.webhooks.mutes import Mute
from streamuq.service.node.webhooks.queue import AlertQueue
from streamuq.store.location import Location
from tests.replaying import invoke
from tests.service.test_webhooks import ALERT, fire, running
from tests.store.test_recovery import ask, crash
from tests.support import eventually, forecast


def alert(stream, state="firing", kind="silence"):
    return ALERT | {"stream": stream, "state": state, "kind": kind}


def drained(queue, now=float("inf")):
    queue.end_waves(now)
    messages = []
    while message := queue.next_message(1):
        messages.append(message)
        queue.finish(len(message))
    return messages


def mute(pattern, **fields):
    return {"type": "mute", "pattern": pattern, "for": "1h", "reason": "works", **fields}


def status(node):
    return ask(node, {"type": "status"})[0]


def heard(receiver, node, path=""):
    eventually(lambda: node.housekeep(0.0) or status(node)["webhooks"]["queued"] == 0)
    return [(body["stream"], body["state"]) for body in receiver.taken.get(path, [])]


def test_a_wave_over_many_ticks_is_one_message_and_a_lone_alert_does_not_wait_for_it():
    queue, sent = AlertQueue(3.0), []
    for second in range(200):
        if second < 120 and second % 6 == 0:
            for k in range(1 if second == 0 else 100):
                queue.put(alert(f"{second}/{k}"), second, tick_seconds=6)
        if second == 50:
            queue.put(alert("lone", kind="bias"), second, tick_seconds=6)
        sent += [(second, len(message)) for message in drained(queue, second)]
    assert sent == [(53, 1), (133, 1901)]


def test_a_wave_that_never_goes_quiet_is_sent_all_the_same():
    queue = AlertQueue(3.0)
    for second in range(int(waves.LONGEST_WAVE)):
        queue.put(alert(str(second)), second)
        assert drained(queue, second) == []
    assert len(drained(queue, waves.LONGEST_WAVE)) == 1


@pytest.mark.parametrize("quiet", [None, 3.0])
@pytest.mark.parametrize("seed", range(20))
def test_through_mutes_and_restarts_each_stream_is_told_in_order_and_ends_up_right(quiet, seed):
    rng, queue, active = random.Random(seed), AlertQueue(quiet), []
    firing, told = dict.fromkeys("abcd", False), dict.fromkeys("abcd", False)

    def deliver(now):
        for message in drained(queue, now):
            assert len({each["state"] for each in message}) == 1
            for each in message:
                starts = each["state"] == "firing"
                assert starts != told[each["stream"]]
                assert not (starts and any(m.covers(each) for m in active))
                told[each["stream"]] = starts

    for now in range(300):
        name, luck = rng.choice("abcd"), rng.random()
        if luck < 0.6:
            firing[name] = not firing[name]
            queue.put(alert(name, "firing" if firing[name] else "resolved"), now)
        elif luck < 0.7:
            active = [Mute(each, None, 0, "") for each in rng.sample("abcd", 2)]
            queue.set_mutes(active, now)
        elif luck < 0.75:
            stored, queue = queue.alerts(), AlertQueue(quiet)
            queue.set_mutes(active, now)
            for each in stored:
                queue.put(each, now)
        else:
            deliver(now + rng.choice([0, 9]))
    queue.set_mutes(active := [], 300)
    deliver(float("inf"))
    assert told == firing


def test_routes_to_one_url_have_queues_of_their_own_and_take_over_a_released_one(
    receiver, tmp_path
):
    receiver.status, plain = 503, Webhook(receiver.url)
    assert plain.note == "webhook " + hashlib.sha256(f"json {plain.url}".encode()).hexdigest()[:16]
    with running(tmp_path, plain) as node:
        fire(node, "rain/1")
        fire(node, "b[1]")
    routes = [{"streams": ["rain/*"]}, {"streams": ["b[1]"]}, {"kinds": ["bias"]}]
    hooks = [Webhook(receiver.url, **route) for route in routes]
    with running(tmp_path, *hooks, stop=crash) as node:
        fire(node, "rain/2")
        assert [hook["queued"] for hook in status(node)["hooks"]] == [2, 1, 0]
    receiver.status = 200
    with running(tmp_path, *hooks) as node:
        assert sorted(name for name, _ in heard(receiver, node)) == ["b[1]", "rain/1", "rain/2"]
    with running(tmp_path, plain) as node:
        assert len(heard(receiver, node)) == 3


@pytest.mark.parametrize("stop", [Node.close, crash])
def test_a_person_hears_the_end_of_what_was_told_and_what_outlasts_the_mute(
    receiver, tmp_path, monkeypatch, stop
):
    hook, old, new = Webhook(receiver.url), tmp_path / "old", tmp_path / "new"
    with running(old, hook, stop=stop) as node:
        fire(node, "m/told")
        heard(receiver, node)
        [ack] = ask(node, mute("m/*"))
        ask(node, mute("*", kinds=["bias"], **{"for": "9h"}))
        for name in ("m/brief", "m/lasting", "other"):
            fire(node, name)
        published = [topic for topic, _ in node.publications.take_news()]
        assert b"alert/m/brief\0" in published
        heard(receiver, node)
        node.housekeep(0.0)
    migration.migrate(Location(str(old)), Location(str(tmp_path / "sharded")), 3)
    migration.migrate(Location(str(tmp_path / "sharded")), Location(str(new)), 1)
    with running(new, hook) as node:
        listed = {"pattern": "m/*", "kinds": None, "until": ack["until"], "reason": "works"}
        assert (status(node)["mutes"][0], status(node)["hooks"][0]["muted"]) == (listed, 2)
        for name in ("m/told", "m/brief"):
            ask(node, {"type": "reset", "stream": name})
        expected = [("m/told", "firing"), ("other", "firing"), ("m/told", "resolved")]
        assert heard(receiver, node) == expected
        monkeypatch.setattr("time.time", lambda: ack["until"])
        assert heard(receiver, node) == [*expected, ("m/lasting", "firing")]
        assert [each["pattern"] for each in status(node)["mutes"]] == ["*"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"for": "soon"}, "duration"),
        ({"for": "999d"}, "at most"),
        ({"for": 0}, "above 0"),
        ({"reason": ""}, "reason"),
        ({"kinds": ["baddata"]}, "did you mean 'bad_data'"),
        ({"kinds": []}, "at least one"),
        ({"pattern": "one too many"}, "already"),
    ],
)
def test_a_bad_mute_changes_nothing(tmp_path, monkeypatch, fields, words):
    monkeypatch.setattr(mutes, "MOST_MUTES", 1)
    with running(tmp_path) as node:
        ask(node, mute("a"))
        before = status(node)["mutes"]
        assert words in ask(node, mute("a") | fields)[0]["message"]
        assert status(node)["mutes"] == before


@pytest.mark.slow
def test_an_operator_groups_mutes_and_tests(serve, tmp_path, receiver):
    (tmp_path / "c.toml").write_text(
        "[defaults]\nalerts = { silence = 0.1 }\n"
        f'[[webhooks]]\nurl = "{receiver.url}secret"\nformat = "slack"\ngroup = 1\n'
        f'[[webhooks]]\nurl = "{receiver.url}grouped"\ngroup = 1\n'
        f'[[webhooks]]\nurl = "{receiver.url}plain"\nstreams = ["<s1?"]\n'
    )
    service = serve("--config", "c.toml")
    at = "--ingest", service.ingest
    assert "0 stream" in invoke("mute", "q*", "--for", "2h", "--reason", "a\x1b[2Jb", *at).stdout
    with Client(service.ingest) as client:
        client.send([forecast(1, 1, name) for name in ("quiet", *(f"<s{k}" for k in range(30)))])
    eventually(lambda: len(receiver.bodies) == 12)
    [slack], [grouped] = receiver.taken["secret"], receiver.taken["grouped"]
    title, worst, *_, rest = slack["text"].splitlines()
    assert (title, worst[:5], rest) == ("FIRING: silence on 30 streams", "&lt;s", "and 20 more")
    assert (grouped["type"], grouped["count"], len(grouped["worst"])) == ("alert_group", 30, 10)

    assert invoke("test-hooks", *at).stdout.count(": arrived") == 3
    assert receiver.taken["plain"][-1].keys() == receiver.taken["plain"][0].keys()
    receiver.status = 503
    assert invoke("test-hooks", *at, ok=False).stdout.count("failed, HTTP 503") == 3
    invoke("mute", "other", "--for", "2h", "--reason", "a\x1b[2Jb", "--kind", "rule", *at)
    invoke("unmute", "q*", *at)
    assert "no mute" in invoke("unmute", "q*", *at, ok=False).stderr
    eventually(lambda: service.log.read_text().count("a webhook failed") >= 4)
    shown = invoke("status", *at).stdout
    assert f"slack at {receiver.url[7:-1]}: 1 queued; failing, last error HTTP 503" in shown
    assert r"a\x1b[2Jb" in shown
    assert "secret" not in shown + invoke("status", "--json", *at).stdout + service.log.read_text()

    service.stop(kill=True)
    invoke("backup", tmp_path / "saved", "--state", tmp_path / "streamuq-state")
    stopped = "--state", tmp_path / "saved"
    invoke("mute", "third", "--for", "1d", "--reason", "stopped", *stopped)
    listed = json.loads(invoke("mutes", "--json", *stopped).stdout)["mutes"]
    assert [(m["pattern"], m["kinds"]) for m in listed] == [("other", ["rule"]), ("third", None)]
    receiver.status = 200
    serve("--config", "c.toml", *stopped)
    eventually(lambda: len(receiver.taken["secret"]) == 3)
    assert receiver.taken["secret"][-1]["text"].startswith("FIRING: silence on quiet\nNo ")
