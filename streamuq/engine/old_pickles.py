"""An engine that was pickled in format 1, converted to the state that format 1 stored.

Streams restore themselves from that, as they do from a store or an export of the same release.
Below, an old object is the map of its fields.
"""

from typing import Any

import numpy as np

from streamuq._stored import State, to_document
from streamuq.distributions.stored import prediction_state
from streamuq.engine.old_classes import fields_of, plain

Fields = dict[str, Any]
# The old ledger's mark for an id that is no 64-bit integer.
_OTHER_ID = -(2**63)
# The widths of the old aggregator's cases and of the old network's hidden layer.
_CASE_COLUMNS, _HIDDEN = 33, 24


def converted(core: Any, now: float) -> tuple[dict[str, Any], bytes]:
    """The settings and the document that `Engine` pickles today, from an old engine's fields."""
    own = fields_of(core)
    profile = fields_of(own["profile"])
    streams = [[name, _stream(plain(stream))] for name, stream in own["streams"].items()]
    document = to_document("engine", {"now": now, "streams": streams, "pools": []})
    return profile["values"] | {"streams": profile["overrides"]}, document


def _stream(stream: Fields) -> State:
    return {
        "tracks": [[horizon, _track(track)] for horizon, track in stream["tracks"].items()],
        "waiting": _waiting(stream["waiting"]),
        "alerting": _alerting(stream["alerting"]),
        "counts": stream["counts"],
        "seq": stream["seq"],
    }


def _waiting(room: Fields) -> State:
    entries = [
        entry | {"id": id, "forecasts": [[h, _issued(i)] for h, i in entry["forecasts"].items()]}
        for id, entry in room["entries"].items()
    ]
    return {"arrivals": room["arrivals"], "entries": entries}


def _issued(issued: Fields) -> State:
    label = {name: issued[name] for name in ("seq", "time", "digest")}
    return label | {
        "prediction": prediction_state(issued["prediction"]),
        "errors": issued["_errors"],
    }


def _alerting(alerting: Fields) -> State:
    episodes = [
        {"firing": episode["firing"], "source": source, "finding": finding}
        for episode in alerting["episodes"]["open"].values()
        for source, finding in episode["findings"].items()
    ]
    return {name: alerting[name] for name in ("seq", "log", "silence")} | {"episodes": episodes}


def _track(track: Fields) -> State:
    return {name: track[name] for name in ("watch", "events", "errors")} | {
        "learner": _learner(track["learner"]),
        "scorecard": _scorecard(track["scorecard"]),
        "ledger": _ledger(track["ledger"]),
    }


def _scorecard(scorecard: Fields) -> State:
    history = scorecard["_history"]
    return {
        "rows": scorecard["_rows"][: scorecard["_filled"]],
        "folded": scorecard["_folded"],
        "history": history["_pairs"][: history["held"]],
        "pairs": scorecard["pairs"],
        "version": scorecard["_version"],
    }


def _ledger(ledger: Fields) -> State:
    """Today's state of an old ring of ids and pairs, unrolled so that the oldest come first."""
    numbers, added = ledger["_numbers"], ledger["_added"]
    ids = [ledger["_others"][k] if n == _OTHER_ID else n for k, n in enumerate(numbers)]
    oldest = added % ledger["_size"] if added > ledger["_size"] else 0
    return {
        "first_ticket": ledger["_first"] + added - len(ids),
        "ids": ids[oldest:] + ids[:oldest],
        "pairs": np.roll(np.array(ledger["_values"]).reshape(-1, 2), -oldest, axis=0),
    }


def _learner(learner: Fields) -> State:
    return {
        "model": _model(learner["model"]),
        "committee": learner["_committee"] and _committee(learner["_committee"]),
        "local": learner["local"] and _local(learner["local"]),
    }


def _model(model: Fields) -> State:
    window, method = _window(model["window"]), _method(model["method"])
    return {"window": window, "kind": model["kind"], "method": method}


def _window(window: Fields) -> State:
    # Only a restore under other settings shelved pairs, and an engine had none.
    return {
        "limits": [window["size"], window["max_age"]],
        "pairs": window["_rows"][window["_start"] : window["_end"]],
        "added": window["added"],
        "shelf": np.empty((0, 4)),
        "shelved_until": 0,
    }


def _method(method: Fields) -> State:
    """Today's state of an old method. Smoothing and `adaptive` alone had a state of their own."""
    if "inner" in method:
        tuned = [method["_tuned_at"], method["_tuned_on"]]
        return {"inner": _method(method["inner"]), "kernel": method["_kernel"], "tuned": tuned}
    if "_tally" in method:
        delays = [delay + 1 for delay in method["_delays"]]
        return {"tally": method["_tally"][None], "delays": delays, "season": method["_season"]}
    return {}


def _committee(committee: Fields) -> State:
    aggregator = committee["_aggregator"]
    return {
        "models": [[name, _model(model)] for name, model in committee["models"].items()],
        "aggregation": aggregator["kind"],
        "aggregator": {
            "intercept": aggregator["intercept"],
            "weight": aggregator["weight"],
            "seen": aggregator["_seen"],
            "cases": np.array(aggregator["_cases"]).reshape(-1, _CASE_COLUMNS),
        },
    }


def _local(calpit: Fields) -> State:
    cases, network = calpit["_cases"], calpit["_network"]
    return {
        "cases": {
            "columns": sorted(cases["columns"], key=cases["columns"].get),
            "added": cases["added"],
            "rows": cases["_rows"][: cases["added"]],
        },
        "network": {
            "weights": network["_weights"].reshape(-1, _HIDDEN),
            "quantiles": network["_quantiles"],
        },
        "lead": calpit["_lead"],
    }
