import numpy as np
import pytest

from streamuq._undo import Undo
from streamuq.engine.core import Core
from streamuq.engine.issued import TABLE, listed
from streamuq.engine.settings import Profile
from streamuq.service.node.encoding import encoded
from streamuq.service.protocol import wire
from tests.support import forecast


@pytest.mark.parametrize("size", [1, 15, 16, 300, 2**16 - 1, 2**16])
def test_a_prediction_has_the_bytes_that_msgpack_gives_its_lists(size, rng):
    message = Core(Profile({})).process(forecast("points", 1.0, "cdf"), 0.0, Undo()).reply
    message.table = rng.normal(size=(len(TABLE), size)) * 10.0 ** rng.integers(-300, 300, size)
    message.table[:, 0] = np.inf, -0.0, 5e-324, 1
    assert encoded(message) == wire.encode(listed(message))
