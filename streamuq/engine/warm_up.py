"""Compile, or load from the cache, every kernel that an event can reach."""

import math

from streamuq._undo import Undo
from streamuq.calibration.calibrator import Calibrator
from streamuq.calibration.calpit import CalPIT
from streamuq.distributions import StepDistribution
from streamuq.engine.core import Core, completed
from streamuq.engine.settings import Profile


def warm_up(profile: Profile) -> None:
    """Only for the methods that the profile uses."""
    Calibrator().learn_many([0.0], [0.0])
    local = CalPIT()
    for _ in range(2):
        local.learn(StepDistribution([0], [1]), 0, {"feature": 0})
    for method, weighted, smooth, sloped, pooled in {
        (s.method, bool(s.half_life), s.smooth, bool(s.slope), bool(s.pool))
        for s in profile.known()
    }:
        values = {"method": method, "half_life": 50 if weighted else None, "smooth": smooth}
        values |= {"slope": "auto" if sloped else None, "pool": "warm-up" if pooled else None}
        core = Core(Profile(values | {"window": 40}))
        for id in range(301):
            # The last forecasts leave the window's range.
            forecast = math.sin(id) + (id > 290) * id
            for kind, value in (("forecast", forecast), ("outcome", forecast + math.cos(7 * id))):
                event = {"type": kind, "stream": "warm-up", "id": id, "value": value}
                core.process(event, 0.0, Undo())
        completed(core.process({"type": "stats", "stream": "warm-up"}, 0.0, Undo()).reply)
