"""Compile, or load from the cache, every kernel that an event can reach."""

import math

import numpy as np

from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.archive import sections
from streamuq.archive.chunks import CAPACITY
from streamuq.archive.sorted_pairs import SortedPairs
from streamuq.calibration.calpit import CalPIT
from streamuq.distributions import Band, Normal, StepDistribution, unchecked
from streamuq.distributions.prediction import censored_band
from streamuq.distributions.whole import whole, whole_band
from streamuq.engine.core import Core, completed
from streamuq.engine.settings import Profile
from streamuq.methods.neural.method import NEURAL
from streamuq.monitor.segments import scan
from streamuq.monitor.segments.findings import KIND as SEGMENT
from streamuq.monitor.segments.rows import FEATURES

# Smaller windows have too few chunks for sections.
_LARGE_WINDOW = 5000
_PAIR = {"type": "pair", "stream": "warm-up", "id": -1, "forecast": 0, "outcome": 0, "time": 0}


def warm_up(profile: Profile) -> None:
    """Run the kernels of the methods that the profile uses, so that no event waits for them."""
    if max(settings.window for settings in profile.known()) >= _LARGE_WINDOW:
        values = np.arange(float(sections.LEAST_CHUNKS * CAPACITY))
        SortedPairs(*np.column_stack((values, values)).T).conformal(0.0)
    if any(settings.bounds != (None, None) for settings in profile.known()):
        unchecked.censored(StepDistribution([0], [1]), 1.0, 2.0)
        censored_band(Band(np.zeros(1), np.zeros(1), np.ones(1), 1.0), 1.0, 2.0)
    if any(settings.support for settings in profile.known()):
        whole(StepDistribution([0], [1]))
        whole(Normal(0, 1)).crps(0)
        whole_band(Band(np.zeros(1), np.zeros(1), np.ones(1), 1.0))
    if any(settings.order for settings in profile.known()):
        _rehearse_order()
    if any(SEGMENT in settings.alerts.kinds for settings in profile.known()):
        _rehearse_segments()
    local = CalPIT()
    for _ in range(2):
        local.learn(StepDistribution([0], [1]), 0, {"feature": 0})
    for method, weighted, smooth, sloped, pooled, isotonic in {
        (s.method, bool(s.half_life), s.smooth, bool(s.slope), bool(s.pool), s.bins == "isotonic")
        for s in profile.known()
    }:
        chosen = {"method": method, "half_life": 50 if weighted else None, "smooth": smooth}
        chosen |= {"slope": "auto" if sloped else None, "pool": "warm-up" if pooled else None}
        core = Core(Profile(chosen | {"bins": "isotonic" if isotonic else None, "window": 40}))
        _rehearse(core)
        if method == NEURAL:
            _rehearse_neural(core)


def _rehearse(core: Core) -> None:
    def send(kind: str, id: int = 0, value: float = 0.0) -> None:
        event = {"type": kind, "stream": "warm-up", "id": id, "value": value}
        completed(core.process(event, 0.0, Undo()).reply)

    for id in range(301):
        # The last forecasts leave the window's range.
        send("forecast", id, forecast := math.sin(id) + (id > 290) * id)
        if id == 300:
            core.install("warm-up", unpack(pack(core.streams["warm-up"].state()), "the warm-up"))
        send("outcome", id, forecast + math.cos(7 * id))
    send("outcome", 300)
    send("stats")
    core.process(_PAIR, 0.0, Undo())
    given = {"type": "forecast", "stream": "warm-up", "id": 301, "quantiles": {0.1: 0, 0.9: 1}}
    core.process(given, 0.0, Undo())
    send("outcome", 301)
    core.overdue(0.0)


def _rehearse_segments() -> None:
    rows, values = np.zeros((1, FEATURES + 1)), np.zeros(1)
    scan.fine_cuts(values)
    scan.changed_segments(rows, values, values, rows[:, :1].copy(), np.zeros(1, int), 0, np.ones(4))


def _rehearse_order() -> None:
    core = Core(Profile({"method": "easyuq", "order": "convex"}))
    for id, members in enumerate(([0.0], [1.0], [0.0, 1.0])):
        forecast = {"type": "forecast", "stream": "warm-up", "id": id, "members": members}
        core.process(forecast, 0.0, Undo())
        core.process({"type": "outcome", "stream": "warm-up", "id": id, "value": id}, 0.0, Undo())


def _rehearse_neural(core: Core) -> None:
    """Rehearse a stream that comes from another method, and then has members and features."""
    other = Core(Profile({}))
    other.process(_PAIR, 0.0, Undo())
    core.install("warm-up", other.streams["warm-up"].state())
    for id in (0, 1):
        inputs = {"id": id, "members": [0.0, 1.0], "features": {"feature": 0.0}, "outcome": id}
        core.process(_PAIR | inputs, 0.0, Undo())
    completed(core.process({"type": "stats", "stream": "warm-up"}, 0.0, Undo()).reply)
