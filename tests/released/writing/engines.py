"""Pickled engines, the steps that continue each, and the messages that it gave for them."""

import pickle

from streamuq import Engine

from ..conversing import messages_of
from ..fleet import STORED, Fleet

_REPORT = {"type": "stats", "stream": "s"}


def write(folder, format):
    fleet = Fleet(format)
    lives = {
        "fleet": (
            Engine(**fleet.defaults, streams=fleet.tables),
            *(fleet.events(0, STORED), fleet.continuation()),
        ),
        "empty": (Engine(5, "lspm", levels=[0.5]), [], _minutes(0, 8)),
        "clocked": _clocked(),
        "rhythmic": _rhythmic(),
        "confirming": _confirming(),
    }
    expected = {}
    for name, (engine, before, after) in lives.items():
        messages_of(engine, before)
        # The oldest protocol that slots allow, for one of them.
        pickled = pickle.dumps(engine, 2 if name == "clocked" else 4)
        (folder / f"{name}.engine").write_bytes(pickled)
        messages = messages_of(engine, after)
        assert all(message["type"] != "error" for each in messages for message in each)
        expected[name] = {"steps": after, "messages": messages}
    return {"engines": expected}


def _pair(id, shift=0):
    return id * 7 % 11, id * 7 % 11 + id**2 % 13 / 4 + shift


def _minutes(first, last, shift=0):
    """A forecast and its outcome each minute."""
    return [
        [60.0 * id, {"type": type, "stream": "s", "id": id, "value": value}]
        for id in range(first, last)
        for type, value in zip(("forecast", "outcome"), _pair(id, shift), strict=True)
    ]


def _clocked():
    """It is stored while it is silent, with a forecast that will expire and a refusal counted."""
    engine = Engine(20, max_wait="2h", max_age="10h", alerts={"silence": "10m"})
    lone = {"type": "forecast", "stream": "s", "id": "lone", "value": 1.0}
    before = [*_minutes(0, 30), lone, lone | {"id": 3, "value": -1.0}, 3600.0]
    # Without a time of arrival, the first events take that of the stored clock.
    after = [_REPORT, lone | {"id": "later"}, *_minutes(61, 64), 9500.0, _REPORT, 11e3, _REPORT]
    return engine, before, after


def _rhythmic():
    """It has learned its stream's rhythm, and falls silent only after it is stored."""
    return Engine(10, levels=[0.5]), _minutes(0, 60), [3600.0, 9000.0, *_minutes(151, 153)]


def _confirming():
    """It is stored while a change is on trial, and forgets the earlier pairs once that ends."""
    engine = Engine(300, "gaussian", recent=20, levels=[0.9], alerts={"forget": True})
    before = [*_minutes(0, 130), *_minutes(130, 215, 5)]
    return engine, before, [_REPORT, *_minutes(215, 245, 5), _REPORT]
