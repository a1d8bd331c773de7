import json
import os
import urllib.error
import urllib.parse
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from simulators.generators import streams
from streamuq import Client, InputError
from streamuq.service.config import load
from tests.support import eventually, forecast, live, run

HOOK = "[[webhooks]]\nurl = 'http://127.0.0.1:1'\n"
AWKWARD = 'a/b "<!channel>"\n\x1b\\'


def get(service, path, **headers):
    try:
        with urllib.request.urlopen(
            urllib.request.Request(service.http + path, None, headers)
        ) as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_flags_override_the_environment_which_overrides_the_file(serve, tmp_path):
    (tmp_path / "c.toml").write_text(
        '[defaults]\nwindow = 10\nmethod = "conformal-idr"\ncoverage = 0.8\n'
        '[streams."rain/*"]\nwindow = 7\nbounds = [0, inf]'
    )
    environment = os.environ | {"STREAMUQ_WINDOW": "20", "STREAMUQ_METHOD": "easyuq"}
    service = serve("--config", "c.toml", "--window", 30, "--log-format", "json", env=environment)
    with Client(service.ingest) as client:
        assert client.forecast("rain/x", 1, -1)["quantiles"][0] == 0
        client.forecast("s", 1, 1)
        report = client.stats("s")
        assert (report["window"], report["method"], report["coverage_level"]) == (30, "easyuq", 0.8)
        assert client.stats("rain/x")["window"] == 7
    assert "streams        2" in run("status", "--ingest", service.ingest).stdout
    assert service.stop() == 0
    events = [json.loads(line)["event"] for line in service.log.read_text().splitlines()]
    assert [event for event in events if "compiling" not in event] == ["ready", "stopped"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[servise]", "did you mean 'service'"),
        ("[service]\ningets = 'x'", "did you mean 'ingest'"),
        ("[service]\nallow_insecure = 'no'", "true or false"),
        ("[streams.x]\nwindw = 1", "did you mean 'window'"),
        ("[webhooks]\nurl = 'x'", r"\[\[webhooks\]\]"),
        ("[[webhooks]]\nurl = 'file:///x'", "http"),
        ("webhooks = ['http://a/secret']", r"as \[\[webhooks\]\]$"),
        (f"{HOOK}kinds = ['silense']", "did you mean 'silence'"),
        (f"{HOOK}streams = 'rain/*'", "must be a list"),
        (f"{HOOK}group = 'soon'", "group must be seconds"),
        (f"{HOOK}group = true\nformat = 'alertmanager'", "groups alerts itself"),
        ("window = = 3", "line 1"),
    ],
)
def test_mistakes_in_the_file_are_explained(tmp_path, content, words):
    (tmp_path / "c.toml").write_text(content)
    with pytest.raises(InputError, match=rf"c\.toml: .*{words}"):
        load(tmp_path / "c.toml", {})


def test_http_serves_health_statistics_and_bounded_metrics(serve, tmp_path):
    (tmp_path / "c.toml").write_text("[service]\nmetric_streams = 3\nstats_interval = 0.1")
    service = serve("--config", "c.toml", http="127.0.0.1:*")
    with Client(service.ingest) as client:
        client.send([*live([1], [3], AWKWARD), *(forecast(1, 1, f"s{k}") for k in range(9))])
        eventually(lambda: len(json.loads(get(service, "/api/streams")[1])["streams"]) == 10)
        page = get(service, "/api/stats?" + urllib.parse.urlencode({"stream": AWKWARD}))[1]
        assert json.loads(page) == client.stats(AWKWARD)
    paths = "/healthz", "/readyz", "/api/stats?stream=none", "/api/stats"
    assert [get(service, path)[0] for path in paths] == [200, 200, 404, 400]
    assert get(service, "/api/streams", Host="rebound.example")[0] == 403
    families = {
        f.name: f.samples for f in text_string_to_metric_families(get(service, "/metrics")[1])
    }
    assert [s.labels["stream"] for s in families["streamuq_window_pairs"]] == [
        AWKWARD.replace("\n\x1b", r"\x0a\x1b"),
        "s0",
        "s1",
    ]
    assert families["streamuq_recent_crps"][0].value == 2
    assert families["streamuq_windows_without_series"][0].value == 7
    assert service.stop() == 0


def test_an_http_token_guards_all_but_health(serve):
    service = serve(http="127.0.0.1:*", env=os.environ | {"STREAMUQ_HTTP_TOKEN": "sesame"})
    tokens = "Bearer sesame", "Bearer other", ""
    assert [get(service, "/metrics", Authorization=t)[0] for t in tokens] == [200, 401, 401]
    assert get(service, "/healthz")[0] == 200


def test_webhooks_are_retried_across_a_kill_in_every_format(serve, tmp_path, receiver, rng):
    formats, receiver.status = ("json", "slack", "alertmanager"), 503
    base = f"http://127.0.0.1:{receiver.server_port}"
    hooks = (f'[[webhooks]]\nurl = "{base}/{name}"\nformat = "{name}"\n' for name in formats)
    (tmp_path / "c.toml").write_text("".join(hooks))
    service = serve("--config", "c.toml", "--window", 200)
    with Client(service.ingest) as client:
        client.send(live(*streams.abrupt_drift(800, rng, shift=5), AWKWARD))
    eventually(lambda: sum("seq" in body for body in receiver.bodies) >= 2)
    service.stop(kill=True)
    receiver.status = 200
    serve("--config", "c.toml", "--window", 200)
    eventually(lambda: [len(receiver.taken.get(name, [])) for name in formats] == [2, 2, 2])
    assert [alert["state"] for alert in receiver.taken["json"]] == ["firing", "resolved"]
    assert "&lt;!channel&gt;" in receiver.taken["slack"][0]["text"]
    [firing], [resolved] = receiver.taken["alertmanager"]
    assert firing["labels"] == resolved["labels"]
    assert firing["startsAt"] == resolved["startsAt"] <= resolved["endsAt"]
    assert base not in service.log.read_text()
