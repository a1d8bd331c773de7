import json
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
import zmq

from simulators.generators import streams
from streamuq import Client, InputError
from streamuq.service.upstream import Upstream
from tests.support import ANY_PORT, eventually, forecast, live


def burst(client, rng, count):
    replies = client.send(live(*streams.gamma(count, rng)))
    return [reply for reply in replies if reply["type"] == "prediction"]


def test_a_request_is_retried_across_a_restart_and_a_subscription_goes_on(serve):
    service = serve()
    with Client(service.ingest, timeout=60) as client, client.subscribe("s", "score") as scores:
        client.forecast("s", 1, 1)
        service.stop(kill=True)
        with ThreadPoolExecutor() as pool:
            reply = pool.submit(client.outcome, "s", 1, 3)
            serve(ingest=service.ingest, publish=service.publish)
            assert reply.result()["crps"] == 2
        assert scores.receive(30) == reply.result()


@pytest.mark.slow
@pytest.mark.parametrize("megabytes", [64, 1])
def test_a_stalled_subscriber_catches_up_or_is_told_what_it_missed(serve, tmp_path, rng, megabytes):
    (tmp_path / "c.toml").write_text(f"[service]\nhistory_megabytes = {megabytes}")
    service = serve("--config", "c.toml", "--window", 40, "--sync", "relaxed")
    with (
        Client(service.ingest, timeout=60) as client,
        client.subscribe("s", "prediction") as stalled,
    ):
        sent, seen, gaps = burst(client, rng, 25_000), 0, 0
        while seen < len(sent):
            message = stalled.receive(30)
            if message["type"] == "gap":
                seen, gaps = seen + message["missed"], gaps + 1
            else:
                assert message == sent[seen]
                seen += 1
    assert (seen, gaps) == (len(sent), megabytes == 1)


def test_a_subscription_resumes_from_a_position_and_alerts_outlive_a_restart(serve, rng):
    service = serve()
    with Client(service.ingest) as client:
        with client.subscribe("s", "prediction") as first:
            sent = burst(client, rng, 3)
            assert first.receive(30) == sent[0]
        with client.subscribe("s", "prediction", after=first.position) as second:
            assert [second.receive(30), second.receive(30)] == sent[1:]
            client.send({"type": "delete", "stream": "s"})
            assert client.forecast("s", 1, 1) == second.receive(30)
        client.send(live(*streams.abrupt_drift(400, rng, shift=5), "drift"))
    service.stop()
    with Client(serve().ingest) as client, client.subscribe(types="alert", after={}) as alerts:
        assert alerts.receive(30) == client.stats("drift")["alerts"][0]


def test_a_peer_that_never_reads_neither_blocks_others_nor_is_served_for_ever(serve, rng):
    service = serve("--sync", "relaxed")
    with Client(service.ingest, timeout=60) as client:
        burst(client, rng, 300)
        deaf = service.socket(zmq.DEALER, rcvhwm=1, rcvbuf=4096)
        for _ in range(200):
            deaf.send(msgpack.packb([forecast("same", 5)] * 250))
        eventually(lambda: client.send({"type": "status"})["turned_away"].get("stalled"))
        assert client.forecast("other", 1, 1)["type"] == "prediction"


@pytest.mark.parametrize("encode", [msgpack.packb, lambda value: json.dumps(value).encode()])
def test_events_come_from_an_upstream_publisher(serve, tmp_path, encode):
    (tmp_path / "c.toml").write_text(
        '[upstream]\nfields = {stream = "@topic", value = "reading.mw", type = "kind"}\n'
        'types = {fc = "forecast", obs = "outcome"}'
    )
    with zmq.Context.instance().socket(zmq.XPUB) as producer:
        producer.linger, producer.rcvtimeo = 0, 30_000
        producer.bind(ANY_PORT)
        upstream = producer.last_endpoint.decode()
        service = serve("--config", "c.toml", "--subscribe", upstream, "--field", "id=at")
        producer.recv()
        with Client(service.ingest) as client, client.subscribe(types="score") as scores:
            producer.send_multipart(
                [b"plant", encode({"kind": "fc", "at": 1, "reading": {"mw": 5}})]
            )
            producer.send_multipart([b"plant", encode({"kind": "delete"})])
            producer.send_multipart([b"plant", b"{broken"])
            producer.send(b"plant " + encode([{"kind": "obs", "at": 1, "reading": {"mw": 7}}]))
            assert scores.receive(30)["crps"] == 2
            assert client.send({"type": "status"})["turned_away"] == {"upstream": 2}


def upstream_events(messages, **options):
    causes = []
    return Upstream(**options).events([json.dumps(messages).encode()], causes.append), causes


def test_upstream_maps_are_read_only_where_they_are_named():
    message = forecast(1, 5, weather={"wind": 7}, members={"a": 4}, q={"0.5": 5})
    assert upstream_events(message) == ([forecast(1, 5)], [])
    fields = {"features": "weather", "members": "members", "quantiles": "q"}
    wanted = forecast(1, 5, features={"wind": 7}, members={"a": 4}, quantiles={"0.5": 5})
    assert upstream_events(message, fields=fields) == ([wanted], [])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"kind": "delete"}, "the type 'delete' is none of forecast, outcome, pair; see"),
        ({"type": "forecast"}, "the message has no 'kind' for the type"),
        (7, "must be a map"),
    ],
)
def test_an_unreadable_upstream_event_is_named_and_spoils_no_other(bad, cause):
    good = {"kind": "forecast", "stream": "s", "id": 1, "value": 5}
    events, [given] = upstream_events([bad, good], fields={"type": "kind"})
    assert events == [forecast(1, 5)]
    assert cause in given


def test_limits_are_refused_by_name(serve, tmp_path):
    (tmp_path / "c.toml").write_text("[defaults]\nmax_streams = 1\nwindow = 1")
    service = serve("--config", "c.toml")
    nested = forecast(1, 1, extra=json.loads("[" * 20 + "]" * 20))
    with Client(service.ingest) as client:
        horizons = client.send(forecast(1, 1, horizon=horizon) for horizon in range(1001))
        for reply, words in (
            (horizons[-1], "1,000 horizons"),
            (client.send(forecast(1, 1, "second")), "max_streams"),
            (client.send(nested), "nested"),
        ):
            assert (reply["code"], words in reply["message"]) == ("limit", True)
        with pytest.raises(InputError, match="the limit is"):
            client.send(forecast(1, 1, extra="x" * 2**25))
    socket = service.socket(zmq.REQ)
    socket.send(b"x" * (2**25 + 1))
    assert msgpack.unpackb(socket.recv())["code"] == "limit"
