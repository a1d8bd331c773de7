"""Webhooks behind authentication."""

import base64
import os
import urllib.request

import pytest

from streamuq import Client, InputError
from streamuq.cluster.shard import _fingerprint
from streamuq.service.config import Config, load
from streamuq.service.node.webhooks import Webhook
from streamuq.service.node.webhooks.posting import post
from tests.replaying import invoke
from tests.service.test_reload import reloaded
from tests.service.test_webhooks import ALERT, fire, running
from tests.support import eventually, forecast, run, slow_unless

SECRET = "s3cr3t"


def with_user(url, user):
    return url.replace("//", f"//{user}@")


def basic(user):
    return "Basic " + base64.b64encode(user.encode()).decode()


def loaded(folder, text):
    (folder / "c.toml").write_text(f"[[webhooks]]\n{text}", encoding="utf-8")
    return load(folder / "c.toml", {}).webhooks


@pytest.mark.parametrize(
    ("written", "meant"), [("me:pw", "me:pw"), ("a%40b:p%2F:%C3%BC", "a@b:p/:ü"), ("key", "key:")]
)
def test_a_user_in_the_url_is_basic_authentication(receiver, written, meant):
    hook = Webhook(with_user(receiver.url, written) + "path", headers={"X-Tenant": "7"})
    assert post(hook, [ALERT]) is None
    [headers] = receiver.headers
    assert (headers["Authorization"], headers["X-Tenant"]) == (basic(meant), "7")
    assert headers["Host"] == hook.host == f"127.0.0.1:{receiver.server_port}"
    assert (headers["Content-Type"], [*receiver.taken]) == ("application/json", ["path"])


def test_secrets_come_from_the_environment_or_a_file(receiver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOOK", with_user(receiver.url, "me:pw"))
    (tmp_path / "key").write_text("k\n")
    loaded(tmp_path, 'url = { env = "HOOK" }\nheaders = { X-Key = { file = "key" } }')
    assert "arrived" in invoke("test-hooks", "--config", "c.toml").stdout
    assert [(h["Authorization"], h["X-Key"]) for h in receiver.headers] == [(basic("me:pw"), "k")]


def test_a_replay_needs_none_of_the_secrets(tmp_path):
    (tmp_path / "c.toml").write_text('[[webhooks]]\nurl = { env = "UNSET_HOOK" }')
    (tmp_path / "in.csv").write_text("forecast,outcome\n1,2\n")
    assert invoke("replay", tmp_path / "in.csv", "--config", tmp_path / "c.toml").exit_code == 0


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_no_redirect_is_followed(receiver, status):
    receiver.answers = [(status, {"Location": receiver.url.replace("127.0.0.1", "localhost")})]
    failure = post(Webhook(with_user(receiver.url, "me:pw"), headers={"X-Key": SECRET}), [ALERT])
    assert (str(failure), len(receiver.headers)) == (f"HTTP {status}", 1)


URL = 'url = "http://127.0.0.1:1/"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (URL + 'headers = "X-Key: s3cr3t"', "must be a table"),
        (URL + 'headers = { A = "a", "X-Key: s3cr3t" = "" }', "name of a webhook's header 2"),
        (URL + 'headers = { X-Key = "s3cr3t\\r\\nHost: x" }', "header X-Key must be one line"),
        (URL + 'headers = { X-Key = "s3cr3t€" }', "header X-Key must be one line of ASCII"),
        (URL + 'headers = { X-Key = " " }', "header X-Key is empty"),
        (URL + 'headers = { X-Key = ["s3cr3t"] }', "header X-Key must be text"),
        (URL + 'headers = { X-Key = { value = "s3cr3t" } }', "header X-Key must be text"),
        (URL + 'headers = { X-Key = { env = "UNSET_KEY" } }', "UNSET_KEY', which is not set"),
        (URL + 'headers = { X-Key = { file = "absent" } }', "X-Key from 'absent': No such file"),
        (URL + 'headers = { X-Key = "s3cr3t", x-key = "s3cr3t" }', "x-key is given twice"),
        (URL + 'headers = { Content-Length = "s3cr3t" }', "Content-Length is set by streamuq"),
        ('url = "http://a:s3cr3t@127.0.0.1/"\nheaders = { authorization = "s3cr3t" }', "not both"),
        ('url = "http://a:s3cr3t/x@127.0.0.1/"', "percent-encoded"),
        ('url = "http://a:b@s3cr3t/x@127.0.0.1/"', "percent-encoded"),
        ('url = "ftp://a:s3cr3t@127.0.0.1/"', "url must be"),
        (f'{URL}headers = {{ X-Key = "s3cr3t" }}\n[[webhooks]]\n{URL}', "differ only in"),
    ],
)
def test_a_mistake_is_named_without_the_value(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        loaded(tmp_path, text)
    assert SECRET not in str(refusal.value)


def test_a_fragment_keeps_two_tenants_of_one_address_apart(receiver, tmp_path):
    tables = [f'url = "{receiver.url}in#{k}"\nheaders = {{ X-Tenant = "{k}" }}' for k in "ab"]
    with running(tmp_path / "state", *loaded(tmp_path, "\n[[webhooks]]\n".join(tables))) as node:
        fire(node)
        eventually(lambda: {headers["X-Tenant"] for headers in receiver.headers} == {"a", "b"})
    assert [*receiver.taken] == ["in"]


def test_a_hook_that_is_listed_twice_counts_once(tmp_path):
    assert len(loaded(tmp_path, f"{URL}[[webhooks]]\n{URL}")) == 1


def test_a_released_queue_keeps_its_name():
    assert Webhook("https://hooks.example/a@b?").note == "webhook a4fec796eb2b29cc"


def test_alerts_that_were_refused_arrive_once_credentials_are_added(receiver, tmp_path):
    receiver.status = 401
    with running(tmp_path, Webhook(receiver.url)) as node:
        fire(node)
        eventually(lambda: receiver.bodies)
    receiver.status = 200
    with running(tmp_path, Webhook(with_user(receiver.url, "me:pw"))):
        eventually(lambda: receiver.taken)
    assert receiver.taken[""][0] == receiver.bodies[0]
    assert receiver.headers[-1]["Authorization"] == basic("me:pw")


def test_a_shard_tells_new_credentials_from_old_though_they_are_never_printed():
    url = "http://127.0.0.1:1/"
    hooks = Webhook(url), Webhook(with_user(url, SECRET)), Webhook(url, headers={"A": SECRET})
    configs = [Config(webhooks=[hook]) for hook in hooks]
    assert len({*map(_fingerprint, configs)}) == 3
    assert SECRET not in repr(configs)


@pytest.mark.parametrize("backend", slow_unless(["local"], ["local", "ray"]))
def test_a_service_sends_secrets_takes_new_ones_and_shows_none(serve, tmp_path, receiver, backend):
    def config(password, value='{ file = "key" }'):
        return (
            "[defaults]\nalerts = { silence = 0.1 }\n"
            f'[[webhooks]]\nurl = "{with_user(receiver.url, f"me:{password}")}"\n'
            f'[webhooks.headers]\nX-Key = {value}\nX-Team = {{ env = "TEAM" }}'
        )

    def last_sent():
        return [receiver.headers[-1][name] for name in ("Authorization", "X-Key", "X-Team")]

    (tmp_path / "c.toml").write_text(config(f"{SECRET}-1"))
    (tmp_path / "key").write_text(f"{SECRET}-2")
    receiver.status, team = 401, f"{SECRET}-3"
    flags = ["--ray", "local", "--shards", 2] if backend == "ray" else []
    flags += ["--config", "c.toml", "--log-level", "debug"]
    service = serve(*flags, http="127.0.0.1:*", env=os.environ | {"TEAM": team})
    at = "--ingest", service.ingest
    with Client(service.ingest, timeout=120) as client:
        client.send([forecast(0, 1, name) for name in "abcd"])
        eventually(lambda: client.send({"type": "status"})["webhooks"]["failures"])
        assert last_sent() == [basic(f"me:{SECRET}-1"), f"{SECRET}-2", team]
        trial = run("test-hooks", *at, check=False)
        assert "failed, HTTP 401" in trial.stdout
        assert "X-Key" in reloaded(service, client, config(SECRET, f'"{SECRET}\\nx"'))["error"]
        shown = [trial.stdout, trial.stderr, invoke("status", *at).stdout]
        for path in ("/api/status", "/metrics", "/api/streams?status=1", "/api/view?stream=a"):
            with urllib.request.urlopen(service.http + path) as response:
                shown.append(response.read().decode())

        (tmp_path / "key").write_text(f"{SECRET}-5")
        assert not reloaded(service, client, config(f"{SECRET}-4"))["error"]
        receiver.status = 200
        eventually(lambda: {body["stream"] for body in receiver.taken.get("", [])} == {*"abcd"})
        assert last_sent() == [basic(f"me:{SECRET}-4"), f"{SECRET}-5", team]
        assert "arrived" in invoke("test-hooks", *at).stdout
        assert last_sent() == [basic(f"me:{SECRET}-4"), f"{SECRET}-5", team]
    assert service.stop() == 0
    files = [service.log, *(p for p in (tmp_path / "streamuq-state").rglob("*") if p.is_file())]
    everything = "".join(shown) + "".join(path.read_text("latin-1") for path in files)
    assert SECRET not in everything
    assert basic(f"me:{SECRET}")[6:] not in everything
