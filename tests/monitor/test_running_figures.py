import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator, Engine, verify
from streamuq.monitor import cases
from streamuq.monitor.block_statistics import concordance, miscalibrated_share
from tests import oracles
from tests.support import forecast, handle_all, live, outcome, pair, stats


@pytest.mark.parametrize("seed", range(5))
def test_running_figures_equal_verify_after_any_events(seed):
    rng = np.random.default_rng(seed)
    engine = Engine(window=60, levels=cases.SUMMARY_LEVELS)
    outcomes, issued, completed = {}, {}, {}
    for step in range(1500):
        id, (x, y) = step // 3 + int(rng.integers(-5, 5)), rng.gamma(2, size=2).round(1)
        event = (forecast(id, x), outcome(id, y), pair(id, x, y))[
            rng.choice(3, p=[0.5, 0.45, 0.05])
        ]
        messages = engine.handle(event)
        if event["type"] != "forecast" and messages[0]["type"] != "error":
            outcomes[id] = y
        for message in messages:
            if message["type"] == "prediction":
                issued[id] = message
            elif message["type"] == "score":
                completed[id] = message["forecast"]
        if messages[0].get("status") == "learned":
            completed.setdefault(id, x)
    [report] = engine.handle(stats())
    assert report["revised"] > 50
    for figures, ids in ((report, list(completed)), (report["recent"], list(completed)[-60:])):
        x, y = [completed[id] for id in ids], [outcomes[id] for id in ids]
        assert (figures["cpa"], figures["c_index"]) == (verify.cpa(x, y), verify.c_index(x, y))
        assert figures["decomposition"]["point"] == vars(verify.decompose(x, y))
    ids = [id for id in ids if id in issued]
    expected = verify.decompose(
        [issued[id]["quantiles"] for id in ids], [outcomes[id] for id in ids]
    )
    assert report["recent"]["decomposition"]["issued"] == vars(expected)


@pytest.mark.parametrize("name", ["gamma", "zero-inflated", "autocorrelated"])
def test_summaries_bring_the_documented_error(name, rng):
    x, y = streams.GENERATORS[name](1300, rng)
    engine, calibrator, predictions = Engine(recent=300), Calibrator(), []
    handle_all(engine, live(x, y))
    for case in zip(x, y, strict=True):
        predictions.append(calibrator.predict(case[0]))
        calibrator.learn(*case)
    whole = verify.decompose(predictions[-300:], y[-300:])
    summarised = engine.handle(stats())[0]["recent"]["decomposition"]["issued"]
    assert summarised["crps"] == pytest.approx(whole.crps, rel=0.01)
    assert 0.55 * whole.mcb < summarised["mcb"] < whole.mcb


def test_block_statistics_equal_their_definitions(rng):
    rows = np.zeros((80, cases.COLUMNS))
    x, y = rows[:, :2].T[:] = np.round(streams.gamma(80, rng))
    members = rows[:, cases.SUMMARY :] = rng.gamma(x[:, None] + 1, 2, (80, 20))
    value, deviation = concordance(rows)
    assert value == pytest.approx(2 * oracles.cpa(x, y) - 1)
    shuffled = [2 * verify.cpa(rng.permutation(x), y) - 1 for _ in range(1000)]
    assert deviation == pytest.approx(np.std(shuffled), rel=0.1)
    curve = verify.reliability(members, y, threshold=8.0)
    expected = 80 * curve.mcb / (80 * curve.score + 1)
    assert miscalibrated_share(rows, np.array([8.0])) == pytest.approx(expected)
