from contextlib import ExitStack, closing

import pytest

from streamuq.store.location import Location


@pytest.fixture
def opened():
    """Opens stores by URL, and closes them after the test."""
    with ExitStack() as stack:

        def open_store(url, shard=0, shards=1, **options):
            Location(url).require(shards)
            return stack.enter_context(closing(Location(url).open(shard, shards, **options)))

        yield open_store
