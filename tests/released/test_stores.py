"""Stores, backups and exports of format 2 are served whole: pools, idle streams, mutes and all."""

import shutil

import psycopg
import pytest

from streamuq import Client
from tests.released import runs
from tests.released.comparison import assert_same
from tests.released.conversing import replies_of
from tests.support import slow_unless


@pytest.fixture
def samples(archive):
    return archive(2, "samples")


@pytest.fixture
def copied(samples, tmp_path):
    return lambda name: shutil.copytree(samples.folder / name, tmp_path / name)


@pytest.fixture
def started(samples, serve):
    return lambda state, *flags: serve(
        "--config", samples.folder / "config.toml", "--state", state, *flags
    )


def assert_goes_on(samples, service):
    """It replies as the engine did that had the same events and never stopped."""
    fleet = samples.expected["engines"]["fleet"]
    with Client(service.ingest, timeout=120) as client:
        assert_same(samples.expected["mutes"], client.send({"type": "status"})["mutes"])
        assert_same([reply for reply, *_ in fleet["messages"]], replies_of(client, fleet["steps"]))


@pytest.mark.parametrize("name", slow_unless(["killed"], ["killed", "stopped", "backup"]))
def test_a_folder_is_served(samples, copied, started, name):
    assert_goes_on(samples, started(copied(name)))


@pytest.mark.slow
def test_a_kill_after_the_first_start_and_another_memory_limit_lose_nothing(
    samples, copied, started
):
    state = copied("killed")
    started(state, "--stream-megabytes", 0).stop(kill=True)
    assert_goes_on(samples, started(state, "--stream-megabytes", 100))


def test_a_database_is_served(samples, started, database):
    folder = samples.folder / "postgres"
    with psycopg.connect(database) as connection, connection.cursor() as cursor:
        cursor.execute((folder / "schema.sql").read_text())
        for path in folder.glob("*.rows"):
            with cursor.copy(f"COPY {path.stem} FROM STDIN (FORMAT binary)") as table:
                table.write(path.read_bytes())
    assert_goes_on(samples, started(database))


@pytest.mark.slow
def test_shards_are_served(samples, copied, started):
    assert_goes_on(samples, started(copied("sharded-backup"), "--ray", "local", "--shards", 2))


@pytest.mark.parametrize("name", slow_unless(["sharded-backup"], ["sharded-backup", "sharded"]))
def test_shards_can_be_merged_before_they_are_served(samples, copied, started, tmp_path, name):
    runs.command(tmp_path, "migrate", copied(name), "merged")
    assert_goes_on(samples, started(tmp_path / "merged"))


@pytest.mark.slow
def test_commands_on_the_folder_do_no_harm(samples, copied, started, tmp_path):
    state = copied("killed")
    mutes = runs.command(tmp_path, "mutes", "--json", "--state", state)["json"]["mutes"]
    assert_same(samples.expected["mutes"], mutes)
    export = samples.folder / "exports" / "young.stream"
    runs.command(tmp_path, "import", export, "--as", "other", "--state", state)
    runs.command(tmp_path, "backup", "saved", "--state", state)
    assert_goes_on(samples, started(tmp_path / "saved"))


def test_exports_import_whole(samples, started, tmp_path):
    exports, fleet = samples.folder / "exports", samples.expected["engines"]["fleet"]
    with Client(started(tmp_path / "new").ingest, timeout=120) as client:
        for path in exports.rglob("*.stream"):
            stream = path.relative_to(exports).with_suffix("").as_posix()
            client.send({"type": "import", "stream": stream, "data": path.read_bytes()})
        replies = replies_of(client, fleet["steps"])
    assert_same([without_the_pool(reply) for reply, *_ in fleet["messages"]], replies)


def without_the_pool(reply):
    """An export holds no pool. A pooled stream's band and counts do not depend on that."""
    if reply["type"] != "scenarios" and not reply["stream"].startswith(("shop/", "sensor/")):
        return reply
    own = "type", "status", "seq", "n", "pairs", "mae", "band_interval", "thickness"
    return {name: reply[name] for name in own if name in reply}
