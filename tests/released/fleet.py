"""The streams that the stores, exports and pickled engines hold: their settings and their events.

The archives keep the settings and the later events, so only the writer makes them anew.
"""

import math
import random
from typing import NamedTuple

from .scenario import METHODS

# In hourly steps. Only busy streams have events in the last stretch, so a store has the rest idle.
LAST_STRETCH, STORED, CONTINUED = 294, 300, 308
_START = 1_700_000_000.0
# Silence reads the clock, so no two runs of a service would agree on it.
_KINDS = ["bias", "spread", "calibration", "discrimination", "extrapolation"]


class Series(NamedTuple):
    steps: int  # how many come before it is stored
    settings: dict
    horizons: tuple = (None,)
    size: float = 1.0
    busy: bool = False


_IN_FORMAT_1 = {m: Series(45, {"method": m}, busy=m in ("adaptive", "lspm")) for m in METHODS}
_IN_FORMAT_1 |= {
    "weighted": Series(45, {"half_life": 10, "bounds": [8, 40], "levels": [0.2, 0.8], "seed": 3}),
    "smooth-bins": Series(45, {"method": "residual", "bins": 3, "smooth": True}),
    "aged": Series(35, {"max_age": "20h"}, (1, "far")),
    "members": Series(40, {"method": "adaptive", "aggregation": "vincent-both"}, busy=True),
    "mixture": Series(12, {"aggregation": "linear-pool"}),
    "features": Series(60, {"method": "gaussian"}, busy=True),
    "drifting": Series(170, {"window": 120, "history": 200}, busy=True),
    "ruled": Series(45, {"alerts": {"rules": [{"statistic": "revised", "above": 0}]}}),
    "young": Series(2, {}, busy=True),
}
_IN_FORMAT_2 = {
    "auto": Series(130, {"method": "auto", "window": 120}, busy=True),
    "slope": Series(30, {"slope": 0.9}),
    "slope-auto": Series(60, {"slope": "auto", "window": 50}),
    "glitch": Series(60, {"window": 60}, busy=True),
    "shop/large": Series(28, {"method": "auto", "pool": "shop"}, (1, 2), 50.0, busy=True),
    "shop/small": Series(16, {"method": "auto", "pool": "shop"}, size=0.5, busy=True),
    "shop/paused": Series(20, {"method": "auto", "pool": "shop"}),
    "shop/new": Series(0, {"method": "auto", "pool": "shop"}, size=4.0),
    "sensor/1": Series(24, {"pool": "sensors"}),
    "sensor/2": Series(12, {"pool": "sensors", "method": "gaussian"}, size=3.0, busy=True),
}


class Fleet:
    """All the streams that the release of a format can hold."""

    def __init__(self, format):
        self.format = format
        self.series = _IN_FORMAT_1 | (_IN_FORMAT_2 if format > 1 else {})
        kinds = [*_KINDS, "bad_data"] if format > 1 else _KINDS
        self.defaults = {"window": 30, "remember": 35, "history": 40, "alerts": {"kinds": kinds}}
        self.tables = {name: series.settings for name, series in self.series.items()}

    def events(self, first, last):
        return [
            event
            for step in range(first, last)
            for name, series in self.series.items()
            if step >= STORED - series.steps and (series.busy or not LAST_STRETCH <= step < STORED)
            for event in self._events_of(name, series, step)
        ]

    def continuation(self):
        """Further events, between questions about all that a stream has learned."""
        reports = [
            {"type": "stats", "stream": name, "horizon": horizon}
            for name, series in self.series.items()
            if series.steps
            for horizon in series.horizons
        ]
        repeats = self.events(STORED - 1, STORED)
        draws = [{"type": "scenarios", "pool": "shop", "count": 6}] if self.format > 1 else []
        return [*reports, *draws, *repeats, *self.events(STORED, CONTINUED), *reports, *draws]

    def _events_of(self, name, series, step):
        """Outcomes come two steps late. Some come early, are revised, or are retracted."""

        def event(type, step, **fields):
            id = f"hour {step}" if name == "aged" else step
            return {"type": type, "stream": name, "id": id, **fields}

        def outcome(step, revision=0):
            return event("outcome", step, value=_pair(name, series.size, step)[1] + revision)

        x, y = _pair(name, series.size, step)
        inputs = {"time": _START + 3600 * step, **_extras(name, step, x)}
        if step % 17 == 0:
            yield event("pair", step, forecast=x, outcome=y, horizon=series.horizons[0], **inputs)
        else:
            for place, horizon in enumerate(series.horizons):
                yield event("forecast", step, value=x + place / 2, horizon=horizon, **inputs)
        if step == STORED - 1:
            yield outcome(step + 2)
        if step == STORED and series.steps and not series.busy:
            yield from map(outcome, (LAST_STRETCH - 1, LAST_STRETCH - 2))
        if step - 2 >= STORED - series.steps:
            yield outcome(step - 2)
        if step % 6 == 3 and step - 12 >= STORED - series.steps:
            yield outcome(step - 12, 0.25)
        if self.format > 1 and step in (STORED - 3, STORED + 3):
            yield event("retract", step - 7 if series.busy else step - 15)


def _pair(name, size, step):
    rng = random.Random(f"{name}/{step}")
    x = 20 + 10 * math.sin(step / 5) + 4 * rng.random()
    error = 3 * (rng.random() - rng.random()) + math.sin(step * math.pi / 12)
    if name == "drifting" and step >= STORED - 35:
        error += 6
    if name == "glitch" and step == STORED - 4:
        error += 1e6
    if name == "features" and step % 2:
        error *= 4
    return round(size * x, 2), round(size * (x + error), 2)


def _extras(name, step, x):
    if name == "features":
        return {"features": {"hour": step % 24, "shift": "night" if step % 2 else "day"}}
    if name == "members":
        return {"members": {"a": x, "b": x + step % 3}}
    if name == "mixture":
        normal = {"form": "normal", "location": x, "scale": 2}
        quantiles = {"form": "quantiles", "levels": [0.1, 0.9], "values": [x - 2, x + 3]}
        return {"members": {"a": x, "normal": normal, "quantiles": quantiles}}
    return {}
