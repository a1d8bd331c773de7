import os
import shutil
import sqlite3
import tarfile
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from streamuq import StoreError
from streamuq._stored import FORMAT_VERSION
from streamuq.service.node.migration import migrate
from streamuq.store.backup import back_up
from streamuq.store.base import Snapshot
from streamuq.store.location import Location
from streamuq.store.sqlite import FILE, SqliteStore
from tests.support import ANY_PORT, ROOT, run

SAMPLES = ROOT / "tests" / "released" / "format-1" / "samples.tar.xz"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(SAMPLES) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def connections(monkeypatch):
    """Every connection that is made, each with a limit of 100 KB on a value."""
    made, connect = [], sqlite3.connect

    def limited(*arguments, **options):
        made.append(connect(*arguments, **options))
        made[-1].setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 100_000)
        return made[-1]

    monkeypatch.setattr(sqlite3, "connect", limited)
    return made


def everything(store):
    return list(store.snapshots()), list(store.journal()), store.notes()


def query(folder, statement):
    with closing(sqlite3.connect(folder / FILE)) as database:
        return database.execute(statement).fetchone()[0]


def failing(*snapshots):
    yield from snapshots
    raise ZeroDivisionError


def check_large_values(store):
    """The values are longer than the limit that the caller has set."""
    names = ["a", "a 1", "a00000001", "%_", "東京\x01"]
    values = {name: os.urandom(250_000 + k) for k, name in enumerate(names)}
    notes = {name: value[::-1] for name, value in values.items()}
    store.save((Snapshot(name, 1, value) for name, value in values.items()), notes)
    assert ({s.stream: s.state for s in store.snapshots()}, store.notes()) == (values, notes)
    store.save([Snapshot("a", 2, b"short"), Snapshot("%_", 2, None)], {"a": None, "a 1": b""})
    del notes["a"]
    assert {s.stream: s.state for s in store.snapshots()} == values | {"a": b"short", "%_": None}
    assert store.notes() == notes | {"a 1": b""}
    store.save([Snapshot(name, 3, None) for name in names], dict.fromkeys(names), 3)
    assert everything(store) == ([], [], {})


def check_saving_while_reading(store):
    snapshots = [Snapshot(f"s{k}", k, bytes([k]) * 900) for k in range(9)]
    records = [bytes([k]) * 900 for k in range(9)]
    store.save(snapshots, {})
    store.append(1, records)
    for read, expected in ((store.snapshots, snapshots), (store.journal, [*enumerate(records, 1)])):
        unfinished, found = read(), []
        next(unfinished)
        for row in read():
            found.append(row)
            store.save((), {"progress": b"%d" % len(found)})
        assert found == expected == [found[0], *unfinished]
    assert store.notes() == {"progress": b"9"}
    with pytest.raises(ZeroDivisionError):
        store.save(failing(*(s._replace(state=b"x" * 900) for s in store.snapshots())), {}, 9)
    store.save((s._replace(position=9) for s in store.snapshots()), {})
    assert list(store.snapshots()) == [s._replace(position=9) for s in snapshots]
    assert len(list(store.journal())) == 9


def check_refuses_writes(store):
    for write in (lambda: store.append(99, [b"x"]), lambda: store.save((), {"note": b"x"})):
        with pytest.raises(StoreError, match="reading only"):
            write()


@pytest.mark.usefixtures("connections")
def test_values_beyond_the_limit_are_stored_in_pieces(tmp_path):
    with closing(SqliteStore(tmp_path / "a", sync=False)) as store:
        check_large_values(store)
        assert query(tmp_path / "a", "SELECT count(*) FROM pieces") == 0
        store.save([Snapshot("s", 1, os.urandom(300_000))], {})
        back_up(tmp_path / "a", tmp_path / "b", 1)
        with closing(SqliteStore(tmp_path / "b")) as copy:
            assert everything(copy) == everything(store)
        with pytest.raises(StoreError, match="too large"):
            store.append(1, [bytes(300_000)])


def test_commits_and_checkpoints_ask_for_a_full_flush(tmp_path, connections):
    with closing(SqliteStore(tmp_path)):
        for pragma in ("fullfsync", "checkpoint_fullfsync"):
            assert connections[-1].execute(f"PRAGMA {pragma}").fetchone() == (1,)


def test_an_append_replaces_the_records_from_its_first(tmp_path):
    with closing(SqliteStore(tmp_path, sync=False)) as store:
        store.append(1, [b"a", b"doubtful", b"doubtful"])
        store.append(2, [b"b"])
        assert list(store.journal()) == [(1, b"a"), (2, b"b")]


def test_notes_can_be_saved_while_reading_and_keep_their_order(tmp_path):
    with closing(SqliteStore(tmp_path, sync=False)) as store:
        check_saving_while_reading(store)
        store.save((), {"z": b"", "a": b"", "progress": b""})
        assert list(store.notes()) == ["z", "a", "progress"]


def test_format_1_is_marked_by_its_first_write_only(released, tmp_path):
    folder = shutil.copytree(released / "stopped", tmp_path / "state")
    before = (folder / FILE).read_bytes()
    with closing(SqliteStore(folder)) as store:
        snapshots, *_ = everything(store)
    assert (folder / FILE).read_bytes() == before
    with closing(SqliteStore(folder)) as store:
        with pytest.raises(ZeroDivisionError):
            store.save(failing(Snapshot("new", 1, b"x")), {})
        assert (query(folder, "PRAGMA user_version"), list(store.snapshots())) == (1, snapshots)
        store.append(1000, [b"x"])
        assert query(folder, "PRAGMA user_version") == FORMAT_VERSION
        assert list(store.snapshots()) == snapshots


@contextmanager
def without_write_rights(folder):
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("name", ["stopped", "killed", "backup"])
def test_a_read_only_store_needs_no_write_rights(released, tmp_path, name):
    with closing(SqliteStore(shutil.copytree(released / name, tmp_path / name))) as store:
        expected = everything(store)
    # Other users cannot enter pytest's folders.
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(released / name, folder, dirs_exist_ok=True)
        with (
            without_write_rights(Path(folder)),
            closing(Location(folder).open(0, 1, read_only=True)) as store,
        ):
            assert everything(store) == expected


def test_a_reader_without_write_rights_still_finds_a_running_service():
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(SqliteStore(Path(folder))),
        without_write_rights(Path(folder)),
        pytest.raises(StoreError, match="in use"),
    ):
        Location(folder).open(0, 1, read_only=True)


@pytest.mark.parametrize("name", ["stopped", "killed"])
def test_a_read_only_store_changes_nothing_and_takes_the_lock(released, tmp_path, name):
    def files():
        return {p.name: p.read_bytes() for p in folder.iterdir() if not p.name.endswith("-shm")}

    folder = shutil.copytree(released / name, tmp_path / name)
    location, before = Location(str(folder)), files()
    with closing(location.open(0, 1, read_only=True)) as store:
        assert list(store.snapshots())
        check_refuses_writes(store)
        with pytest.raises(StoreError, match="in use"):
            location.open(0, 1)
    assert files() == before
    with pytest.raises(StoreError, match="no store"):
        Location(str(tmp_path / "absent")).open(0, 1, read_only=True)
    assert not (tmp_path / "absent").exists()


@pytest.mark.parametrize(
    ("name", "lost", "shard", "shards"),
    [
        ("sharded", "shard-1", 1, 2),
        ("sharded", f"shard-0/{FILE}", 0, 2),
        ("sharded", "shards", 0, 2),
        ("backup", FILE, 0, 1),
    ],
)
def test_a_missing_part_is_refused(released, tmp_path, name, lost, shard, shards):
    folder = shutil.copytree(released / name, tmp_path / name)
    (folder / lost).rename(tmp_path / "lost")
    location, before = Location(str(folder)), sorted(tmp_path.rglob("*"))
    for use in (
        lambda: location.require(shards),
        lambda: location.open(shard, shards),
        lambda: migrate(location, Location(str(tmp_path / "new")), 3),
    ):
        with pytest.raises(StoreError, match=f"{lost}.* is missing; restore"):
            use()
    assert sorted(tmp_path.rglob("*")) == before


def test_the_commands_name_a_missing_shard(released, tmp_path):
    shutil.rmtree(shutil.copytree(released / "sharded", tmp_path / "state") / "shard-1")
    serve = "serve", "--ingest", ANY_PORT, "--publish", ANY_PORT, "--http", "off"
    for command in (serve, ("backup", "copy")):
        refusal = run(*command, "--state", "state", cwd=tmp_path, check=False).stderr
        assert f"shard-1/{FILE} is missing" in refusal
    assert not (tmp_path / "copy").exists()


@pytest.mark.parametrize(("steps", "shards"), [(0, 3), (1, 3), (2, 1), (3, 4), (4, 2)])
def test_a_creation_that_was_cut_short_starts_again(tmp_path, monkeypatch, steps, shards):
    remaining, replace = iter(range(steps)), Path.replace

    def cut_short(path, target):
        if next(remaining, None) is None:
            raise KeyboardInterrupt
        return replace(path, target)

    location = Location(str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", cut_short)
        with pytest.raises(KeyboardInterrupt):
            location.require(3)
    assert location.shards() is None
    location.require(shards)
    for shard in range(shards):
        with closing(location.open(shard, shards, False)) as store:
            assert everything(store) == ([], [], {})
    assert location.existing_shards() == shards
