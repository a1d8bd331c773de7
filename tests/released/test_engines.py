"""Engines that a release pickled go on to give the messages that it gave."""

import pickle

import pytest

from tests.released.comparison import assert_same
from tests.released.conversing import messages_of

ENGINES = ("fleet", "empty", "clocked", "rhythmic", "confirming")


@pytest.mark.parametrize("name", ENGINES)
def test_an_engine_goes_on_and_can_be_pickled_again(archive, name):
    folder, expected = archive(2, "samples")
    life = expected["engines"][name]
    loaded = pickle.loads((folder / f"{name}.engine").read_bytes())
    for engine in (pickle.loads(pickle.dumps(loaded)), loaded):
        assert_same(life["messages"], messages_of(engine, life["steps"]))
