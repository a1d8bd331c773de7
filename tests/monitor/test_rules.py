"""A rule names any number of a `stats` message."""

from functools import cache

import numpy as np
import pytest

from streamuq import Engine, InputError
from streamuq.monitor import stats_paths
from streamuq.monitor.rules import Rule
from tests.support import forecast, handle_all, outcome, stats


def features(x, id):
    return {"features": {"sky.cover": "ab"[id % 2], "hour": id % 7 / 2}}


def members(x, id):
    return {"members": {"v1.2": x, "v2": 0.9 * x}}


# Each has its settings, and the further fields of its forecasts.
STREAMS = {
    "features": ({}, features),
    "members": ({"aggregation": "vincent-both", "smooth": True}, members),
    "auto": ({"method": "auto"}, lambda x, id: {"horizon": 2, "time": 3600.0 * id}),
    "neural": ({"method": "neural"}, lambda x, id: features(x, id) | members(x, id)),
    "counts": ({"support": "counts"}, lambda x, id: {}),
    "binary": ({"support": "binary", "method": "auto"}, members),
    "given": ({}, lambda x, id: {"quantiles": {0.1: x - 1, 0.5: x, 0.9: x + 1}}),
}


def events(kind, pairs):
    rng, (settings, fields) = np.random.default_rng(0), STREAMS[kind]
    for id, x in enumerate(rng.uniform(0.1, 0.9, pairs).tolist()):
        y = rng.normal(x + 3 * np.sin(id * np.pi / 6) * (kind == "auto"), 1 if id % 2 else 0.01)
        y = {"counts": rng.poisson(x), "binary": rng.random() < x}.get(settings.get("support"), y)
        yield from (forecast(id, x, **fields(x, id)), outcome(id, float(y)))


@cache
def message_of(kind):
    engine = Engine(**STREAMS[kind][0])
    handle_all(engine, events(kind, 400 if kind in ("features", "auto") else 80))
    return engine.handle(stats())[0]


def numbers(value, path=()):
    """Each number and each list's length, with its path. Of a list of maps, also the first's."""
    if isinstance(value, dict):
        for key, own in value.items():
            yield from numbers(own, (*path, key))
    elif isinstance(value, list):
        yield ".".join(path), len(value)
        for place, own in enumerate(value[: {"pit_histogram": 10}.get(path[-1], "local" in path)]):
            if path[-1] != "conditions":
                yield from numbers(own, (*path, str(place)))
    elif type(value) in (int, float):
        yield ".".join(path), value


@pytest.mark.parametrize("kind", STREAMS)
def test_a_rule_can_name_every_number(kind):
    message = message_of(kind)
    for path, value in numbers(message):
        assert Rule(path, below=1e99, min_pairs=0).check(message, 0).evidence["value"] == value


def test_what_is_costly_is_found_in_some_stream():
    found = {path for kind in STREAMS for path, _ in numbers(message_of(kind))}
    assert {path for path in stats_paths.COSTLY if "failures_left.0" not in path} <= found


def test_a_rule_on_a_segment_fires_beside_other_rules():
    rules = [{"statistic": path, "above": 0} for path in ("mae", "segments.sky.cover.a.pairs")]
    messages = handle_all(Engine(alerts={"kinds": [], "rules": rules}), events("features", 110))
    fired = [message["detail"] for message in messages if message["type"] == "alert"]
    assert fired == [rule["statistic"] for rule in rules]


def test_segments_may_hold_dots_and_what_is_absent_raises_nothing():
    own = {"pairs": 50, "coverage": 0.5, "crps": None}
    segments = {"a": {"b": own}, "a.b": {"3 to 7.5": own}}
    message = {"pairs": 100, "local": None, "segments": segments}
    for path in ("segments.a.b.coverage", "segments.a.b.3 to 7.5.coverage"):
        assert Rule(path, below=0.8).check(message, 0).evidence["value"] == 0.5
    for path in ("segments.a.c.bias", "segments.a.b.crps", "local.trust", "given.ours.wis"):
        assert Rule(path, below=0.8).check(message, 0) is None


@pytest.mark.parametrize(
    ("typo", "meant"),
    [
        ("recent.covrage", "recent.coverage"),
        ("local.failure_left", "local.failures_left"),
        ("segments.city.D.covrage", "segments.city.D.coverage"),
        ("segment.price.3 to 7.5.bias", "segments.price.3 to 7.5.bias"),
        ("segments.city.coverage", "segments.city.<value>.coverage"),
        ("method_state.weights.seasnal", "method_state.weights.seasonal"),
    ],
)
def test_a_typo_is_refused_with_the_nearest_name(typo, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        Rule(typo, above=0)


def test_a_list_counts_as_its_length_and_costly_figures_keep_their_rhythm():
    rules = [{"statistic": name, "above": 0} for name in ("local.failures", "pit_histogram.4")]
    messages = handle_all(Engine(alerts={"kinds": [], "rules": rules}), events("features", 260))
    fired = {each["detail"]: each["pairs"] for each in messages if each["type"] == "alert"}
    assert fired == {"pit_histogram.4": 100, "local.failures": 250}
