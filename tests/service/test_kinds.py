"""Counts, probabilities and given quantiles, over sockets and across a kill."""

import numpy as np

from streamuq import Client, Engine
from tests.support import forecast, outcome, stats

SETTINGS = {
    "pool": "all",
    "streams": {"units": {"support": "counts"}, "rain": {"support": "binary"}},
}
CONFIG = """
[defaults]
pool = "all"
[streams.units]
support = "counts"
[streams.rain]
support = "binary"
"""


def test_a_service_answers_as_an_engine_does_also_after_a_kill(serve, tmp_path, rng):
    (tmp_path / "c.toml").write_text(CONFIG)
    events, engine = [], Engine(**SETTINGS)
    for id in range(120):
        mean = float(rng.gamma(4))
        given = {0.1: 0.9 * mean, np.float64(0.9): 1.1 * mean}
        events += [forecast(id, None, name, quantiles=given) for name in ("units", "load")]
        events += [forecast(id, 0.3, "rain"), outcome(id, rng.random(1)[0] < 0.5, "rain")]
        events += [outcome(id, int(rng.poisson(mean)), name) for name in ("units", "load")]
    expected, found = [engine.handle(event)[0] for event in events], []
    for part in (events[:363], events[363:]):
        service = serve("--config", "c.toml", "--state", "state")
        with Client(service.ingest, timeout=60) as client:
            found += client.send(part)
            last = client.send([stats(name) for name in ("units", "rain")])
        service.process.kill()
        service.process.wait()
    assert found == expected
    for message in last:
        own = engine.handle(stats(message["stream"]))[0]
        for name in own.keys() & {"given", "probability", "pit_coverage"}:
            assert message[name] == own[name]
    assert last[0]["given"]["better"] == "ours"
    assert last[1]["probability"]["pairs"] == 120
