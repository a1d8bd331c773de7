"""Events and questions over HTTP, sent with curl."""

import json
import subprocess

import jsonschema
import pytest
from openapi_spec_validator import validate

from simulators.generators import streams
from streamuq import Client, Engine, InputError
from streamuq.service.config import ServiceOptions
from streamuq.service.web.http import application
from tests.support import ROOT, Service, forecast, live, outcome, pair, run, stats

WRITER, READER = "Authorization: Bearer w", "Authorization: Bearer r"
FLAGS = "--http-write-token", "w", "--window", 50
DESCRIPTION = json.loads((ROOT / "streamuq/service/web/openapi.json").read_text())


def curl(service, path, *headers, body=None):
    command = ["curl", "--silent", "--noproxy", "*", "--write-out", "%{http_code}"]
    command += [word for header in headers for word in ("--header", header)]
    if body is not None:
        command += ["--data-binary", "@-"]
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
    output = subprocess.check_output([*command, service.http + path], input=body, timeout=120)
    return int(output[-3:]), json.loads(output[:-3])


def post(service, body):
    return curl(service, "/api/events", WRITER, body=body)


def conform(value, name):
    jsonschema.validate(value, DESCRIPTION | {"$ref": f"#/components/schemas/{name}"})


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("http")
    run("keygen", "reader", "--read-only", cwd=folder)
    service = Service(folder, *FLAGS, "--keys", "keys", "--http-token", "r", http="127.0.0.1:*")
    service.key = folder / "reader.key_secret"
    yield service
    assert service.stop() == 0


def test_posted_events_give_the_engines_numbers_and_survive_a_kill(serve, rng):
    engine, service = Engine(window=50), serve(*FLAGS, http="127.0.0.1:*")
    events = [*live(*streams.gamma(400, rng)), forecast("bad", None), forecast("open", 2.5)]
    assert post(service, events) == (200, [engine.handle(event)[0] for event in events])
    assert post(service, pair("p", 1, 2)) == (200, engine.handle(pair("p", 1, 2))[0])
    service.stop(kill=True)
    events = [{"type": "prediction", "stream": "s", "id": "open"}, outcome("open", 3), stats()]
    with Client(serve(*FLAGS).ingest) as client:
        assert client.send(events) == [engine.handle(event)[0] for event in events]


def test_replies_without_a_band_are_as_described():
    engine = Engine(band=False)
    conform(engine.handle(forecast(1, 1))[0], "Prediction")
    conform(engine.handle(forecast(2, 1, quantiles_only=True))[0], "Quantiles")


def test_without_a_token_of_its_own_the_route_is_off(serve):
    service = serve("--http-token", "r", http="127.0.0.1:*")
    for headers in ([], [READER], ["Authorization: Bearer "]):
        status, reply = curl(service, "/api/events", *headers, body=[forecast(1, 1)] * 100)
        assert (status, "STREAMUQ_HTTP_WRITE_TOKEN" in reply["error"]) == (403, True)
    assert curl(service, "/api/status", READER)[1]["streams"] == 0
    with pytest.raises(InputError, match="must differ"):
        ServiceOptions(http_token="t", http_write_token="t")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ([], 401),
        ([READER], 401),
        (["Authorization: Bearer \u00e9"], 401),
        (["Authorization: Basic Onc="], 401),
        ([WRITER, "Origin: https://elsewhere.example"], 403),
        ([WRITER, "Origin: null"], 403),
    ],
)
def test_nothing_is_written_without_the_token_or_from_another_page(guarded, headers, status):
    assert curl(guarded, "/api/events", *headers, body=forecast(1, 1, "x"))[0] == status
    assert curl(guarded, "/api/stats?stream=x", READER)[0] == 404


@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        (b"", 400, "malformed_frame"),
        (b"\xff{", 400, "malformed_frame"),
        pytest.param(b"[" * 100_000, 400, "malformed_frame", id="deep"),
        (b"[" * 20 + b"]" * 20, 400, "limit"),
        ([{}] * 10_001, 400, "limit"),
        (b"17", 400, "invalid_event"),
        (forecast(1, float("nan"), "y"), 400, "invalid_field"),
        (forecast(10**30, 1, "y"), 400, "invalid_field"),
        (forecast("\ud800", 1, "y"), 400, "invalid_field"),
        ({"type": "delete", "stream": "y"}, 400, "unknown_type"),
        ([{"type": "delete", "stream": "y"}], 400, "invalid_event"),
        (stats("y"), 404, "unknown_stream"),
    ],
)
def test_bad_bodies_are_refused_by_name(guarded, body, status, code):
    found, reply = post(guarded, body)
    assert (found, reply["code"]) == (status, code)


def test_questions_need_only_the_right_to_read(guarded):
    _, (_, first, text) = post(
        guarded, [pair(0, 1, 2, "q"), forecast(7, 3.0, "q"), forecast("8", 4.0, "q", horizon=2)]
    )
    preview = first | {"id": None, "seq": None}
    assert curl(guarded, "/api/preview?stream=q&value=3", READER) == (200, preview)
    assert curl(guarded, "/api/preview", READER, body=forecast(9, 3, "q")) == (200, preview)
    assert curl(guarded, "/api/preview?stream=q", READER)[0] == 400
    assert curl(guarded, "/api/preview?stream=q&value=3")[0] == 401
    with Client(guarded.ingest, key=guarded.key) as reader:
        assert reader.preview("q", 3.0) == preview
        for _ in range(2):
            assert reader.prediction("q", 7) == first
            assert curl(guarded, "/api/prediction?stream=q&id=7", READER) == (200, first)
            assert curl(guarded, "/api/prediction?stream=q&id=8&horizon=2", READER) == (200, text)
            assert curl(guarded, "/api/prediction?stream=q&id=8&horizon=3", READER)[0] == 404
            post(guarded, [outcome(7, 1, "q"), outcome("8", 1, "q")])
    _, replies = post(
        guarded, [*live([1], [2], "q", 20), forecast(20, 0, "q") | {"type": "prediction"}]
    )
    assert replies[2] == replies[0]


def test_the_description_is_valid_and_true(guarded):
    assert curl(guarded, "/api/openapi.json", READER) == (200, DESCRIPTION)
    validate(DESCRIPTION)
    routes = {rule.rule for rule in application(ServiceOptions(), None).url_map.iter_rules()}
    assert set(DESCRIPTION["paths"]) <= routes
    events = [pair(0, 1, 2, "d"), forecast(1, 1, "d", time="2026-01-05", horizon=1), stats("d")]
    events[1]["features"] = {"city": "D"}
    events += [{"type": "preview", "stream": "d", "members": [1, 2]}, outcome(1, 2, "d")]
    events += [forecast(2, 1, "d", quantiles_only=True)]
    events += [{"type": kind, "stream": "d", "id": 0} for kind in ("prediction", "retract")]
    for event, reply in zip(events, post(guarded, events)[1], strict=True):
        conform(event, "Event")
        conform(reply, "Reply")
        if reply["type"] != "stats":
            described = DESCRIPTION["components"]["schemas"][reply["type"].title()]
            assert set(reply) == set(described["properties"])
