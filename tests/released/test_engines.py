"""Engines that a release pickled go on to give the messages that it gave."""

import pickle
import subprocess
import sys

import pytest

from tests.released.comparison import assert_same
from tests.released.conversing import messages_of
from tests.support import ROOT

ENGINES = ("fleet", "empty", "clocked", "rhythmic", "confirming")


def without_texts(value):
    """Format 2's release worded some alerts anew, and it is its words that are pinned."""
    if isinstance(value, dict):
        return {key: without_texts(each) for key, each in value.items() if key != "message"}
    return [*map(without_texts, value)] if isinstance(value, list) else value


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("source", [(1, "pickles"), (2, "samples")], ids=["1", "2"])
def test_an_engine_goes_on_and_can_be_pickled_again(archive, source, name):
    folder, expected = archive(*source)
    life = expected["engines"][name]
    messages = without_texts(life["messages"]) if source[0] == 1 else life["messages"]
    loaded = pickle.loads((folder / f"{name}.engine").read_bytes())
    for engine in (pickle.loads(pickle.dumps(loaded)), loaded):
        assert_same(messages, messages_of(engine, life["steps"]))


def test_a_first_engine_loads_where_nothing_was_imported(archive):
    code = """
import pickle, sys
assert pickle.load(open(sys.argv[1], "rb")).handle({"type": "stats", "stream": "s"})[0]["n"] == 20
"""
    path = archive(1, "pickles").folder / "clocked.engine"
    subprocess.run([sys.executable, "-c", code, path], cwd=ROOT, check=True)
