"""Ray runs only in processes of its own here, under the settings that keep it on loopback."""

import subprocess
import sys
from functools import partial

import msgpack
import pytest
import zmq

from simulators.generators import streams
from streamuq import Client, Engine
from streamuq.errors import StoreLostError
from streamuq.store.location import Location, shard_of
from tests.support import ANY_PORT, ROOT, eventually, forecast, live, outcome, run, stats

NAMES = [f"s{k}" for k in range(8)]


def interleaved(rng, first):
    each = [live(*streams.gamma(40, rng), name, first) for name in NAMES]
    return [event for events in zip(*each, strict=True) for event in events]


def test_the_hash_never_changes():
    assert [shard_of(name, 3) for name in NAMES] == [2, 2, 2, 0, 2, 2, 2, 2]


@pytest.mark.slow
def test_state_moves_to_shards_and_back_and_replies_stay_the_engines(
    serve, tmp_path, database, rng
):
    pooled = {
        "s[0-3]": {"method": "auto", "pool": "region"},
        "s[4-6]": {"method": "neural", "pool": "other"},
    }
    engine = Engine(window=100, streams=pooled)
    table = '[streams."{}"]\nmethod = "{method}"\npool = "{pool}"\n'
    (tmp_path / "c.toml").write_text("".join(table.format(k, **v) for k, v in pooled.items()))
    serve = partial(serve, "--config", "c.toml")

    def continues(service, first):
        events = [outcome("open", first, "s0"), *interleaved(rng, first), {"type": "nonsense"}]
        events += [forecast("open", 1, "s0")] * (first == 0) + [*map(stats, NAMES)]
        events += [{"type": "preview", "stream": name, "value": 2.0} for name in NAMES]
        with Client(service.ingest, timeout=120) as client:
            assert client.send(events) == [engine.handle(event)[0] for event in events]
            assert [row["stream"] for row in client.send({"type": "streams"})["streams"]] == NAMES
            assert client.send({"type": "status"})["streams"] == len(NAMES)
            bookmark = {"type": "bookmark", "name": "b", "holder": str(first)}
            assert client.send(bookmark)["values"] == marked
            marked[str(first)] = b"done"
            client.send(bookmark | {"set": marked})

    marked = {}
    single = serve("--window", 100, "--state", "one")
    continues(single, 0)
    assert "in use" in run("migrate", "one", "early", cwd=tmp_path, check=False).stderr
    single.stop(kill=True)
    run("migrate", "one", "three", "--shards", 3, cwd=tmp_path)
    flags = "--ingest", ANY_PORT, "--publish", ANY_PORT, "--http", "off", "--state", "three"
    assert "streamuq migrate" in run("serve", *flags, cwd=tmp_path, check=False).stderr

    sharded = serve("--window", 100, "--state", "three", "--ray", "local", "--stream-megabytes", 0)
    with Client(sharded.ingest) as client, client.subscribe("s5", "score") as scores:
        continues(sharded, 100)
        assert [scores.receive(60)["id"] for _ in range(40)] == list(range(100, 140))
        eventually(lambda: client.send({"type": "status"})["idle_streams"] == len(NAMES))
        with client.subscribe("s5", "quantiles") as short:
            asked = forecast("short", 1, "s5", quantiles_only=True)
            assert client.send(asked) == short.receive(60) == engine.handle(asked)[0]
    socket, pipelined = sharded.socket(zmq.DEALER), interleaved(rng, 200)
    for event in pipelined:
        socket.send(msgpack.packb(event))
    assert [msgpack.unpackb(socket.recv()) for _ in pipelined] == [
        engine.handle(e)[0] for e in pipelined
    ]
    with Client(sharded.ingest, timeout=120) as client:
        waiting = [forecast("next", 1, name) for name in NAMES]
        issued = [engine.handle(event)[0] for event in waiting]
        assert client.send(waiting) == issued
        assert [client.prediction(name, "next") for name in NAMES] == issued
        assert client.prediction("s5", 239)["id"] == 239  # scored already
        for subject, rows in (
            ({"pool": "region"}, 4),
            ({"stream": "s3"}, 1),
            ({"stream": "s6"}, 1),
        ):
            reply = client.scenarios(**subject, count=20)
            assert [reply] == engine.handle({"type": "scenarios", **subject, "count": 20})
            assert (len(reply["rows"]), reply["runs"]) == (rows, 20)
    run("backup", "saved", "--state", "three", cwd=tmp_path)
    assert sharded.stop() == 0

    run("migrate", "saved", database, "--shards", 2, cwd=tmp_path)
    assert "not free" in run("migrate", "three", database, cwd=tmp_path, check=False).stderr
    run("migrate", database, "back", cwd=tmp_path)
    continues(serve("--window", 100, "--state", "back"), 300)


def test_a_successor_fences_its_predecessor(database):
    location = Location(database)
    location.require(2)
    old, other = location.open(0, 2), location.open(1, 2)
    old.append(1, [b"kept"])
    new = location.open(0, 2)
    for write in (lambda: old.append(2, [b"late"]), lambda: old.save([], {"note": b"late"})):
        with pytest.raises(StoreLostError, match="taken over"):
            write()
    other.append(1, [b"unaffected"])
    assert (list(new.journal()), new.notes()) == ([(1, b"kept")], {})
    for store in (old, other, new):
        store.close()


@pytest.mark.usefixtures("database")
@pytest.mark.slow
def test_killing_an_actor_a_node_and_the_gateway_loses_nothing():
    command = [sys.executable, "-m", "simulators.faults.cluster"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=400)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count(" killed: ") == 3


def test_without_the_extra_there_is_a_hint_and_nothing_else_needs_ray(tmp_path):
    def without_ray(*arguments):
        code = "import sys; sys.modules['ray'] = None; from streamuq.cli import main; main()"
        command = [sys.executable, "-c", code, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)

    (tmp_path / "f.csv").write_text("forecast,outcome\n1,2\n")
    assert without_ray("replay", "f.csv", "--jobs", "2").returncode == 0
    for command in (
        ["replay", "f.csv"],
        ["serve", "--ingest", ANY_PORT, "--publish", ANY_PORT, "--http", "off"],
    ):
        hint = without_ray(*command, "--ray", "local").stderr
        assert hint == 'Error: --ray needs an extra: pip install "streamuq[ray]"\n'
