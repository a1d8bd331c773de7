"""When a node publishes `stats`: of every stream after a start, and until they are current."""

from contextlib import closing

import pytest

from simulators.generators import streams
from streamuq.engine.settings import Profile
from streamuq.service.node.node import Node, NodeOptions
from streamuq.store.location import Location
from tests.store.test_memory_limit import ask, published, status
from tests.support import eventually, live


def started(folder):
    (location := Location(str(folder))).require(1)
    return closing(
        Node(Profile({}), location.open(0, 1, sync=False), NodeOptions(stats_interval=0))
    )


def test_a_node_is_loading_until_every_stream_is_published(tmp_path):
    with started(tmp_path) as node:
        ask(node, *(event for k in range(50) for event in live([0], [k], f"site-{k}")))
    listed = set()
    with started(tmp_path) as node:
        for _ in range(10):
            assert status(node)["loading"] == (len(listed) < 50)
            node.housekeep(0.0)
            listed |= {message["stream"] for message in published(node, "stats")}
    assert len(listed) == 50


@pytest.mark.parametrize("query", [None, "stats", "view"])
def test_costly_figures_are_published_whoever_works_them_out(tmp_path, rng, query):
    with started(tmp_path) as node:

        def is_at_rest():
            node.housekeep(0.0)
            was_busy = node.busy
            # A finished refresh is due in the next round.
            node.housekeep(0.0)
            return not (was_busy or node.busy)

        for name in "ab":
            ask(node, *live(*streams.gamma(60, rng), name))
        # The worker begins with a, so the query is first at b.
        node.housekeep(0.0)
        if query:
            assert ask(node, {"type": query, "stream": "b"})[0]["type"] == query
        eventually(is_at_rest)
        last = {message["stream"]: message["analysis"] for message in published(node, "stats")}
        assert last == {name: {"age": 0, "pairs": 60} for name in "ab"}
        node.housekeep(0.0)
        assert published(node, "stats") == []
