"""Format 1 stored the default settings, and not the tables that override them by stream."""

from dataclasses import replace
from typing import Any

from streamuq._stored import State
from streamuq.engine.settings import Profile, Settings
from streamuq.errors import InputError


def stored_profile(values: dict[str, Any], given: Profile | None) -> Profile:
    """The settings that wrote a store. Tables that it lacks are taken to be the `given` ones."""
    if given is None or "streams" in values:
        return Profile(values)
    try:
        return Profile(values | {"streams": given.overrides})
    except InputError:
        # The tables were written for the new defaults, and do not fit the old ones.
        return given


def shown_by(state: State, defaults: Settings) -> Settings:
    """The settings that a stream's state reveals, under which none of it is dropped."""
    if not state["tracks"]:
        return defaults
    tracks = [track for _, track in state["tracks"]]
    model = tracks[0]["learner"]["model"]
    method, _, smooth = model["kind"].partition("+")
    window, max_age = model["window"]["limits"]
    shown = {"window": window, "max_age": max_age, "method": method, "smooth": bool(smooth)}
    if method != defaults.method:
        shown |= {"half_life": None, "bins": None, "slope": None}
    for track in tracks:
        if committee := track["learner"]["committee"]:
            shown["aggregation"] = committee["aggregation"]
    remember = max(defaults.remember, *(len(track["ledger"]["ids"]) for track in tracks))
    history = max(defaults.history, *(len(track["scorecard"]["history"]) for track in tracks))
    return replace(defaults, remember=remember, history=history, **shown)
