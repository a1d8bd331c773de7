"""Streams that are larger than the memory limit, or together are."""

import json
from collections import Counter

import numpy as np
import pytest

from streamuq import Client
from streamuq.engine.settings import Profile
from streamuq.service.node import memory_limit
from streamuq.service.node.node import NodeOptions, Request
from streamuq.store.sqlite import SqliteStore
from tests.service.test_reload import reloaded
from tests.store.test_memory_limit import ask, limited, settle, status
from tests.store.test_recovery import crash
from tests.support import eventually, forecast, live, outcome, pair, run, stats

MEGABYTE = 2**20


def history(horizons, pairs, name):
    rows = np.random.default_rng(0).normal(size=(pairs, 1 + horizons)).tolist()
    return [
        pair(k, x, y, name, horizon=h) for k, (y, *xs) in enumerate(rows) for h, x in enumerate(xs)
    ]


def forecasts(horizons, *names):
    return [forecast(10_000 + h, 0.5, name, horizon=h) for h in range(horizons) for name in names]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A stream of 12 horizons and over a megabyte."""
    node = limited(tmp_path_factory.mktemp("large"), None)
    ask(node, *history(12, 450, "a"))
    [export] = ask(node, {"type": "export", "stream": "a"})
    node.close()
    assert len(export["data"]) > MEGABYTE
    return export


class Counted:
    """A node whose large streams are idle, and how often each is loaded and written since."""

    def __init__(self, folder, exported, names, limit=MEGABYTE, **settings):
        self._open = lambda: limited(folder, limit, **settings)
        node = self._open()
        for name in names:
            ask(node, exported | {"type": "import", "stream": name})
        node.close()
        self.node = self._open()
        settle(self.node)
        self.loads, self.writes = Counter(), Counter()

    def restart(self):
        crash(self.node)
        self.loads.clear()
        self.node = self._open()


@pytest.fixture
def counted(tmp_path, exported, monkeypatch):
    made = []
    snapshot, save = SqliteStore.snapshot, SqliteStore.save

    def loading(store, name):
        made[0].loads.update([name])
        return snapshot(store, name)

    def saving(store, snapshots, *rest):
        snapshots = list(snapshots)
        made[0].writes.update(each.stream for each in snapshots)
        save(store, snapshots, *rest)

    def make(*arguments, **settings):
        made.append(Counted(tmp_path, exported, *arguments, **settings))
        monkeypatch.setattr(SqliteStore, "snapshot", loading)
        monkeypatch.setattr(SqliteStore, "save", saving)
        return made[0]

    yield make
    made[0].node.close()


def in_slices(node, events):
    """One request, of which each turn takes one event."""
    for start in range(len(events)):
        [[_]] = node.handle([Request(events[start:], b"label", start, len(events))], 0.0, 0.0)
        settle(node)


def one_by_one(node, events):
    for event in events:
        assert ask(node, event)[0]["type"] != "error"


@pytest.mark.parametrize("send", [in_slices, one_by_one])
@pytest.mark.parametrize(("names", "limit"), [("a", 0), ("a", 1), ("abc", 1), ("abc", 2)])
def test_a_run_costs_one_load_and_one_write(counted, send, names, limit):
    store = counted(names, limit * MEGABYTE)
    send(store.node, forecasts(12, *names))
    send(store.node, [outcome(10_000 + h, 1.0, name) for h in range(12) for name in names])
    send(store.node, [stats(name, horizon=h) for h in range(2) for name in names])
    assert (store.loads, store.writes) == (Counter(names), {})
    settle(store.node, 61.0)
    assert (store.loads, store.writes) == (Counter(names), Counter([*store.node.core.idle]))
    assert len(store.node.core.streams) == limit // 2


def test_small_streams_beside_it_keep_some_room(counted):
    store = counted("a")
    one_by_one(store.node, forecasts(12, "a", "small"))
    assert (store.loads, store.writes) == ({"a": 1}, {})
    for number in range(120):
        ask(store.node, *live([1, 2], [1, 2], f"s{number}"))
    assert "a" in store.node.core.streams
    assert "small" in store.node.core.idle


def test_forecasts_that_expire_in_turn_cost_one_load(counted):
    store = counted("a", max_wait=500)
    for second, event in enumerate(forecasts(12, "a")):
        ask(store.node, event, now=float(second))
    settle(store.node, 100.0)
    store.loads.clear()
    store.writes.clear()
    for now in np.arange(499.5, 515).tolist():
        store.node.tick(now)
        settle(store.node, now)
    assert (store.loads, store.writes) == ({"a": 1}, {})
    assert ask(store.node, stats("a", horizon=11), now=515.0)[0]["expired_forecasts"] > 0


def test_a_run_that_goes_on_after_a_kill_costs_one_more_load(counted):
    store = counted("ab")
    events = forecasts(12, "a", "b")
    one_by_one(store.node, events[:12])
    store.restart()
    one_by_one(store.node, events[12:])
    assert (store.loads, store.writes) == (Counter("ab"), {})


def test_only_so_many_stay_and_the_return_of_another_is_noted(counted, monkeypatch):
    monkeypatch.setattr(memory_limit, "_MOST_KEPT", 1)
    store = counted("abcd", 3 * MEGABYTE)
    one_by_one(store.node, forecasts(1, *"abcd"))
    assert len(store.node.core.streams) <= 2
    assert status(store.node)["memory_warning"] is None
    ask(store.node, forecast(1, 1, "a", horizon=0))
    assert "too small" in status(store.node)["memory_warning"]


def test_the_note_is_logged_once_and_stays_until_the_limit_changes(counted, caplog):
    node = counted("a").node
    caplog.clear()
    one_by_one(node, forecasts(12, "a"))
    settle(node, 100.0)
    node.reload(Profile({}), NodeOptions(memory_bytes=MEGABYTE))
    assert "stream_megabytes = 1 is too small" in status(node)["memory_warning"]
    assert [record.message for record in caplog.records] == ["the memory limit is too small"]
    node.reload(Profile({}), NodeOptions(memory_bytes=8 * MEGABYTE))
    ask(node, forecast(1, 1, "a", horizon=0))
    assert status(node)["memory_warning"] is None


@pytest.mark.slow
def test_a_service_keeps_48_horizons_in_memory_and_says_so(serve, tmp_path):
    def written():
        with open(f"/proc/{service.process.pid}/io") as figures:
            return int(dict(line.split(": ") for line in figures)["wchar"])

    (tmp_path / "c.toml").write_text("")
    service = serve("--config", "c.toml")
    with Client(service.ingest, timeout=120) as client:
        client.send(history(48, 600, "a"))
    assert service.stop() == 0
    (tmp_path / "c.toml").write_text("[service]\nstream_megabytes = 8")
    service = serve("--config", "c.toml")
    with Client(service.ingest, timeout=120) as client:
        before = written()
        for event in forecasts(48, "a"):
            client.send(event)
        assert written() - before < 8 * MEGABYTE
        eventually(lambda: "the memory limit is too small" in service.log.read_text())
        assert "stream_megabytes = 8 is too" in run("status", "--ingest", service.ingest).stdout
        reloaded(service, client, "[service]\nstream_megabytes = 64")
        report = run("status", "--json", "--ingest", service.ingest).stdout
        assert json.loads(report)["memory_warning"] is None
