"""Stores, backups and exports of format 1 open whole, per-stream settings and all."""

import json
import shutil

import psycopg
import pytest

from streamuq import Client
from streamuq.service.config import load
from streamuq.service.node import migration
from streamuq.service.node.node import Node, NodeOptions
from streamuq.store.location import Location, shard_of
from tests.released import scenario
from tests.store.test_recovery import ask, crash
from tests.support import differences, run

FOLDERS = ("killed", "stopped", "backup", "sharded", "sharded-backup")


@pytest.fixture
def samples(archive):
    return archive(1, "samples").folder


@pytest.fixture
def expected(archive):
    return archive(1, "samples").expected


def opened(samples, location):
    profile, shards = load(samples / "config.toml", {}).profile, location.shards(1)
    return [Node(profile, location.open(k, shards, False), NodeOptions()) for k in range(shards)]


def assert_whole(samples, expected, location):
    for node in opened(samples, location):
        crash(node)
    nodes = opened(samples, location)
    for stream, replies in expected["streams"].items():
        found = ask(nodes[shard_of(stream, len(nodes))], *scenario.continuation(stream))
        assert differences(replies, found, stream) == []
    for node in nodes:
        node.close()


def copied(samples, name, tmp_path):
    return Location(str(shutil.copytree(samples / name, tmp_path / name)))


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_opens_whole(samples, expected, tmp_path, name):
    assert_whole(samples, expected, copied(samples, name, tmp_path))


def test_a_database_opens_whole(samples, expected, database):
    with psycopg.connect(database) as connection:
        connection.execute((samples / "postgres.sql").read_text())
    assert_whole(samples, expected, Location(database))


@pytest.mark.parametrize(("name", "shards"), [("killed", 3), ("sharded-backup", 1)])
def test_a_store_can_be_resharded_before_it_is_served(samples, expected, tmp_path, name, shards):
    target = Location(str(tmp_path / "new"))
    assert migration.migrate(copied(samples, name, tmp_path), target, shards) == 5
    assert_whole(samples, expected, target)


def test_commands_that_do_not_know_the_settings_do_no_harm(samples, expected, tmp_path, serve):
    state = "--state", copied(samples, "killed", tmp_path)
    rows = json.loads(run("streams", "--json", *state).stdout)["streams"]
    assert {row["stream"]: row["n"] for row in rows}["big"] == 338
    run("import", samples / "plain.stream", "--as", "other", *state)
    with Client(serve("--config", samples / "config.toml", *state).ingest, timeout=60) as client:
        for stream, replies in expected["streams"].items():
            assert differences(replies, client.send(scenario.continuation(stream)), stream) == []
        assert client.stats("other")["n"] == 20


def test_exports_import_whole(samples, expected, tmp_path):
    location = Location(str(tmp_path))
    [node] = opened(samples, location)
    for stream in scenario.STARTS:
        data = (samples / f"{stream}.stream").read_bytes()
        assert ask(node, {"type": "import", "stream": stream, "data": data})[0]["type"] == "ack"
    node.close()
    assert_whole(samples, expected, location)
