"""Compile, or load from the cache, every kernel that an event can reach."""

import math

from streamuq.engine.engine import Engine
from streamuq.methods import Calibrator
from streamuq.methods.registry import METHODS


def warm_up() -> None:
    Calibrator().learn_many([0.0], [0.0])
    for method in METHODS:
        engine = Engine(window=40, method=method)
        for id in range(300):
            address = {"stream": "warm-up", "id": id}
            engine.handle({"type": "forecast", "value": math.sin(id) + (id > 290) * id, **address})
            engine.handle({"type": "outcome", "value": math.sin(id) + math.cos(7 * id), **address})
        engine.handle({"type": "stats", "stream": "warm-up"})
