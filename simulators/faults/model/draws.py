"""Random settings and events, many of them awkward and all but a few legal."""

import random
from typing import Any

from streamuq.calibration.aggregation import KINDS
from streamuq.engine.events import Message
from streamuq.methods.registry import METHODS

NAMES = ("plain", "big", "big/far", "rain/é\x1b", "b[1]")
_PATTERNS = ("big*", "*/*", "plain", "b[1]", "?ig")
_EXTREMES = (1e100, -1e100, 9e99, -9e99, 1e-310, -3e-310, 5e-324, 1e-160, 1e9, 0.0, -0.0, 2**62)
_SCALES = (1.0, 1.0, 1.0, 1.0, 1.0, 1e-310, 1e-155, 1e99, 0.0)
_WEIGHTED = ("conformal-idr", "easyuq", "smooth-easyuq", "adaptive", "auto")
_BINS: dict[str, list[Any]] = {"residual": [None, 3], "binning": [2, "isotonic"]}
_RULES = [{"statistic": "recent.mae", "above": 2, "min_pairs": 5}, {"statistic": "n", "below": 9}]
_CHOICES: dict[str, list[Any]] = {
    "window": [1, 3, 12, 40, 150],
    "bounds": [[0, None], [-5, 5], [None, 1e100]],
    "max_age": [30, 400, "1d"],
    "smooth": [False, False, True],
    "band": [False, False, True],
    "aggregation": list(KINDS),
    "levels": [[0.5], [1e-9, 0.3, 1 - 1e-9]],
    "coverage": [0.5, 0.99],
    "recent": [5, 450],
    "history": [1, 25],
    "remember": [1, 20, 600],
    "max_waiting": [2, 30],
    "max_waiting_forecasts": [3, 40],
    "max_wait": [50],
    "seed": [1],
    "pool": ["big", "other", "other", ""],
    "alerts": [False, {"forget": True, "evidence": 3}, {"silence": 40}, {"rules": _RULES}],
}


def _table(rng: random.Random) -> dict[str, Any]:
    table = {name: rng.choice(values) for name, values in _CHOICES.items() if rng.random() < 0.3}
    if rng.random() < 0.8:
        # With all that depends on the method, so that any two tables go together.
        method = rng.choice([*METHODS, "auto", "neural"])
        bins = _BINS.get(method, [None])
        half_life = rng.choice([None, None, 0.01, 9]) if method in _WEIGHTED else None
        table |= {"method": method, "bins": rng.choice(bins), "half_life": half_life}
        table["slope"] = rng.choice([None, None, "auto", 1, -0.3]) if method in _WEIGHTED else None
    return table


def settings(rng: random.Random) -> dict[str, Any]:
    patterns = rng.sample(_PATTERNS, rng.randint(1, 3))
    most = {"max_streams": 3} if rng.random() < 0.15 else {}
    return {"window": 20, **_table(rng), **most, "streams": {p: _table(rng) for p in patterns}}


class Producer:
    """The events of one stream, whose scale and bias change now and then."""

    def __init__(self, name: str, rng: random.Random) -> None:
        self._name, self._rng = name, rng
        self._step, self._time, self._bias = 0, 1e9, 0.0
        self._scale, self._wild = rng.choice(_SCALES), rng.choice([0, 0, 0.02, 0.5])
        self._horizons: list[Any] = rng.choice([[None], [None], [1, "far"]])
        self._has_members, self._has_features = rng.random() < 0.3, rng.random() < 0.3
        self._late: list[Message] = []

    def events(self) -> list[Message]:
        rng = self._rng
        self._step += 1
        self._time += 10**6 if rng.random() < 0.01 else rng.choice([0, 1, 5])
        if rng.random() < 0.01:
            self._bias, self._scale = rng.choice([0, 6]), rng.choice([self._scale, *_SCALES[4:]])
        x, about = rng.gauss(0, 2), self._about(self._step)
        forecasts = [
            {"type": "forecast", **about, "horizon": h, "value": self._value(x), **self._inputs(x)}
            for h in self._horizons
        ]
        y = self._value(x + rng.gauss(self._bias, 1))
        outcome = {"type": "outcome", **about, "value": y}
        earlier = self._about(self._step - int(rng.expovariate(1 / rng.choice([3, 200]))))
        events, luck = [*forecasts, outcome], rng.random()
        if luck < 0.2:
            self._late.append(events.pop())
        elif luck < 0.35 and self._late:
            events.append(self._late.pop(rng.randrange(len(self._late))))
        elif luck < 0.4:
            events.reverse()
        elif luck < 0.5:
            events.append({"type": "outcome", **earlier, "value": self._value(x)})
        elif luck < 0.58:
            events.insert(rng.randint(0, 2), {"type": "retract", **rng.choice([about, earlier])})
        elif luck < 0.62:
            events[1:1] = [forecasts[0], forecasts[0] | {"value": self._value(x + 1)}]
        elif luck < 0.65:
            events += [outcome | {"value": rng.choice([None, 2e100])}, {"type": "nonsense"}]
        elif luck < 0.75:
            events = [forecasts[0] | {"type": "pair", "forecast": self._value(x), "outcome": y}]
        elif luck < 0.77:
            events.append({"type": "stats", "stream": self._name})
        return events

    def _about(self, step: int) -> Message:
        time = self._time
        if self._rng.random() < 0.02:
            time = self._rng.choice([0.0, 2e9, 9e10, -9e10, 1e100])
        id = (step, f"id {step}", 2**64 - 1 - step)[step % 3] if step > 0 else step
        return {"stream": self._name, "id": id, "time": time}

    def _value(self, usual: float) -> float:
        wild = self._rng.random() < self._wild
        return self._rng.choice(_EXTREMES) if wild else min(max(usual, -10), 10) * self._scale

    def _inputs(self, x: float) -> Message:
        rng, inputs = self._rng, {}
        if self._has_members:
            location, scale = self._value(x), abs(self._value(1)) or 1
            forms = [
                {"form": rng.choice(["normal", "logistic"]), "location": location, "scale": scale},
                {"form": "sample", "values": [location, self._value(x + 1)]},
                {"form": "quantiles", "levels": [0.1, 0.9], "values": [location, self._value(x)]},
                {"form": "bernstein", "coefficients": sorted([location, self._value(x + 1)])},
            ]
            members = {"a": location, "b": self._value(x + 1), "c": rng.choice([None] * 12 + forms)}
            inputs["members"] = {name: members[name] for name in rng.sample("abc", 2)}
        if self._has_features:
            inputs["features"] = {"size": self._value(x), "kind": rng.choice(["", "u", "v"])}
        return inputs
