"""The last `stats` that a node publishes of a quiet stream are current."""

from contextlib import closing

import pytest

from simulators.generators import streams
from streamuq.engine.settings import Profile
from streamuq.service.node.node import Node, NodeOptions
from streamuq.store.location import Location
from tests.store.test_memory_limit import ask, published
from tests.support import eventually, live


@pytest.mark.parametrize("query", [None, "stats", "view"])
def test_costly_figures_are_published_whoever_works_them_out(tmp_path, rng, query):
    (location := Location(str(tmp_path))).require(1)
    store = location.open(0, 1, sync=False)
    with closing(Node(Profile({}), store, NodeOptions(stats_interval=0))) as node:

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
