import asyncio

import pytest
import zmq

from streamuq import AccessError, AsyncClient, Client, Engine, InputError
from streamuq.service.config import ServiceOptions
from streamuq.service.protocol import keys
from tests.support import Service, forecast, handle_all, live, run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for arguments in (
        ["writer"],
        ["reader", "--read-only"],
        ["revoked"],
        ["foreign", "--keys", "x"],
    ):
        run("keygen", *arguments, cwd=folder)
    (folder / "keys" / "writers" / "revoked.key").unlink()
    return folder


@pytest.fixture(scope="module")
def guarded(folder):
    service = Service(folder, "--keys", "keys")
    yield service
    service.stop()


def test_a_writer_writes_and_a_reader_only_reads(guarded, folder):
    with (
        Client(guarded.ingest, key=folder / "writer.key_secret") as writer,
        Client(guarded.ingest, key=folder / "reader.key_secret") as reader,
        reader.subscribe("s", "prediction") as subscription,
    ):
        assert writer.forecast("s", 1, 1) == subscription.receive(30)
        before = reader.stats("s")
        with pytest.raises(InputError, match="read-only"):
            reader.outcome("s", 1, 1)
        assert reader.send({"type": "delete", "stream": "s"})["code"] == "forbidden"
        assert reader.send([{"type": "stats"}, forecast(2, 1)])[1]["code"] == "forbidden"
        assert reader.stats("s") == before


@pytest.mark.parametrize(
    ("name", "words"),
    [(None, "needs a key"), ("revoked", "does not list"), ("foreign", "another server")],
)
def test_strangers_can_neither_write_nor_read_and_are_told_why(guarded, folder, name, words):
    key = name and folder / f"{name}.key_secret"
    with Client(guarded.ingest, key=key) as stranger:
        for attempt in (lambda: stranger.forecast("strange", 1, 1), stranger.subscribe):
            with pytest.raises(AccessError, match=words):
                attempt()
    names = "curve_publickey", "curve_secretkey", "curve_serverkey"
    options = dict(zip(names, keys.load_credentials(key), strict=True)) if key else {}
    eavesdropper = guarded.socket(zmq.SUB, **options)
    eavesdropper.subscribe(b"")
    with Client(guarded.ingest, key=folder / "writer.key_secret") as writer:
        for id in range(10):
            writer.forecast(f"secret {name}", id, 1)
            assert not eavesdropper.poll(30)
        assert writer.send({"type": "stats", "stream": "strange"})["code"] == "unknown_stream"


def test_keys_are_private_and_never_overwritten(folder):
    for path in ("writer.key_secret", "keys/server.key_secret"):
        assert (folder / path).stat().st_mode & 0o077 == 0
    assert "exists" in run("keygen", "writer", cwd=folder, check=False).stderr
    assert "letters" in run("keygen", "../up", cwd=folder, check=False).stderr


@pytest.mark.parametrize(
    ("listener", "protection"),
    [
        ({"ingest": "tcp://0.0.0.0:1"}, {"keys": "k"}),
        ({"publish": "tcp://*:1"}, {"keys": "k"}),
        ({"publish": "tcp://[::]:1"}, {"allow_insecure": True}),
        ({"ingest": "tcp://127.0.0.1.example:1"}, {"keys": "k"}),
        ({"http": "0.0.0.0:1", "keys": "k"}, {"http_token": "t"}),
    ],
)
def test_listening_beyond_loopback_needs_protection(listener, protection):
    with pytest.raises(InputError, match="--allow-insecure"):
        ServiceOptions(**listener).check_exposure()
    ServiceOptions(**listener, **protection).check_exposure()


@pytest.mark.parametrize(
    ("name", "address"),
    [
        *(("http", each) for each in ("5557", ":5557", "localhost", "http://127.0.0.1/")),
        *(("ingest", each) for each in ("5555", "tcp://127.0.0.1", "tcp://:5555")),
        ("publish", "tcp://[::1]"),
    ],
)
def test_half_an_address_is_not_taken_for_an_exposed_one(name, address):
    with pytest.raises(InputError, match=f"--{name} must be .*HOST:PORT"):
        ServiceOptions(**{name: address}).check_exposure()


def test_a_folder_without_keys_says_how_to_make_them(tmp_path):
    with pytest.raises(InputError, match="streamuq keygen"):
        keys.server_secret(tmp_path)


def test_serve_refuses_before_it_binds_or_writes(tmp_path):
    result = run("serve", "--ingest", "tcp://0.0.0.0:*", cwd=tmp_path, check=False)
    assert "not a loopback address" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_reader_gets_the_engines_scenarios(guarded, folder, rng):
    engine = Engine()
    events = [*live(*rng.normal(size=(2, 40)), "joint"), *(forecast(k, 0, "joint") for k in "xy")]
    handle_all(engine, events)
    [expected] = engine.handle({"type": "scenarios", "stream": "joint", "count": 20, "seed": 3})

    async def awaited():
        async with AsyncClient(guarded.ingest, key=folder / "reader.key_secret") as reader:
            return await reader.scenarios("joint", count=20, seed=3)

    with (
        Client(guarded.ingest, key=folder / "writer.key_secret") as writer,
        Client(guarded.ingest, key=folder / "reader.key_secret") as reader,
    ):
        writer.send(events)
        assert reader.scenarios("joint", count=20, seed=3) == expected == asyncio.run(awaited())
        assert len(reader.send({"type": "remembered", "stream": "joint"})["rows"]) == 42
        with pytest.raises(InputError, match="limit"):
            reader.scenarios("joint", count=10**6)
        with pytest.raises(InputError, match="no stream is in the pool"):
            reader.scenarios(pool="joint")
        assert reader.stats("joint")["refused"] == 0
        assert writer.forecast("joint", "z", 0) == engine.handle(forecast("z", 0, "joint"))[0]
