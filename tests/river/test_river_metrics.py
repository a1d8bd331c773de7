import math
import pickle

import numpy as np
import pytest
from river import base, utils

from streamuq import InputError, verify
from streamuq.distributions import Normal
from streamuq.river import CPA, CRPS, Coverage, DriftDetector, IntervalScore

ORACLES = {
    CRPS: lambda ps, ys: np.mean([p.crps(y) for p, y in zip(ps, ys, strict=True)]),
    CPA: lambda ps, ys: verify.cpa([p.mean() for p in ps], ys),
    Coverage: lambda ps, ys: np.mean(np.abs([p.mean() for p in ps] - ys) < 1.644854),
    IntervalScore: lambda ps, ys: verify.interval_score(ps, ys).mean(),
}


@pytest.mark.parametrize("kind", ORACLES)
def test_rolling_matches_the_batch_score(kind):
    rng, rolling = np.random.default_rng(0), utils.Rolling(kind, window_size=40)
    means = rng.normal(size=150)
    predictions, outcomes = [Normal(m, 1) for m in means], rng.normal(means, 1.5)
    for prediction, y in zip(predictions, outcomes, strict=True):
        rolling.update(y, prediction)
    assert rolling.get() == pytest.approx(ORACLES[kind](predictions[-40:], outcomes[-40:]))
    assert pickle.loads(pickle.dumps(rolling.obj)).get() == rolling.get()
    assert math.isnan(rolling.obj.clone().get())


@pytest.mark.parametrize("kind", ORACLES)
def test_bad_cases_are_refused(kind):
    metric = kind()
    with pytest.raises(InputError, match="y_pred"):
        metric.update(1, "wide")
    with pytest.raises(InputError, match="revert"):
        metric.revert(1, Normal(0, 1))
    assert math.isnan(metric.get())


def test_a_change_is_one_drift_and_memory_stays_flat():
    detector, alarms, sizes = DriftDetector(), [], []
    assert isinstance(detector.clone(), base.DriftDetector)
    for step, noise in enumerate(np.random.default_rng(0).normal(size=3000)):
        detector.update(noise + 2 * (step >= 1500))
        alarms += [step] * detector.drift_detected
        if step % 1000 == 999:
            sizes.append(len(pickle.dumps(detector)))
            detector = pickle.loads(pickle.dumps(detector))
    assert len(alarms) == 1
    assert 1500 < alarms[0] < 1530
    assert detector.change.verdict == "confirmed"
    assert sizes[2] < 1.1 * sizes[0]
    with pytest.raises(InputError, match="finite"):
        detector.update(math.nan)
