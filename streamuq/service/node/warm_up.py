"""Compile, or load from the cache, every kernel that a node's requests can reach."""

import numpy as np

from streamuq.engine import warm_up as engine
from streamuq.engine.issued import TABLE
from streamuq.engine.settings import Profile
from streamuq.service.node.encoding import packed_table


def warm_up(profile: Profile) -> None:
    engine.warm_up(profile)
    packed_table(np.zeros((len(TABLE), 1)))
