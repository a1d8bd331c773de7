"""What the released formats' samples hold, and how each is continued. It uses public names only.

The writer runs this under the released code, and the tests under today's, so it must not change.
"""

import random

from river import ensemble, linear_model, preprocessing, time_series, tree

from streamuq import Calibrator, CalPIT
from streamuq import river as estimators
from streamuq.aggregate import Aggregator, linear_pool, vincentize
from streamuq.distributions import Bernstein, Histogram, Logistic, Normal, Quantiles

METHODS = (
    *("conformal-idr", "easyuq", "smooth-easyuq", "lspm"),
    *("binning", "residual", "gaussian", "adaptive"),
)
LEVELS = [0.05, 0.3, 0.5, 0.95]
# Silence reads the clock, so no two runs would agree on it.
DEFAULTS = {"window": 20, "remember": 30, "alerts": {"kinds": ["bias", "spread"]}}
TABLES = {
    "big*": {"window": 400, "method": "lspm"},
    "blend": {"window": 60, "method": "adaptive", "aggregation": "vincent-both", "bounds": [0, 99]},
    "aged": {"window": 90, "method": "smooth-easyuq", "max_age": "40h"},
}
# The first pair of each stream. The last one is too young to have a snapshot.
STARTS = {"plain": 0, "big": 0, "blend": 240, "aged": 240, "big-late": 300}
STORED, CONTINUED = 340, 360


def pair(name, step):
    rng = random.Random(f"{name}/{step}")
    x = round(rng.uniform(1, 10), 2)
    return x, round(x + rng.uniform(-1, 1) + 4 * (step >= 320), 2)


def events(stream, first, last):
    """Outcomes come two steps late, and every tenth is revised."""
    for id in range(max(first, STARTS[stream]), last):
        x = pair(stream, id)[0]
        event = {"type": "forecast", "stream": stream, "id": id, "value": x, "time": 3600.0 * id}
        if stream == "blend":
            event |= {"members": {"a": x, "b": x + 1}, "features": {"hour": id % 24}}
        yield event
        if stream == "aged":
            yield event | {"horizon": "far", "value": x + 0.5}
        if id - 2 >= STARTS[stream]:
            y = pair(stream, id - 2)[1]
            for value in (y, y + 0.25)[: 1 + (id % 10 == 0)]:
                yield {"type": "outcome", "stream": stream, "id": id - 2, "value": value}


def continuation(stream):
    report = {"type": "stats", "stream": stream}
    return [report, *events(stream, STORED, CONTINUED), report]


def brief(reply):
    return {k: v for k, v in reply.items() if k not in ("points", "lower", "upper", "cdf")}


def _linear():
    return preprocessing.StandardScaler() | linear_model.LinearRegression(intercept_lr=0.1)


def calibrators():
    made = {method: Calibrator(40, method) for method in METHODS}
    return made | {
        "weighted": Calibrator(40, half_life=10, bounds=(0, None), max_age="30h"),
        "smooth-bins": Calibrator(40, "residual", bins=3, smooth=True),
        "members": Calibrator(40, aggregation="vincent-both"),
        "features": Calibrator(40, "gaussian"),
    }


def objects():
    """All that users pickle. The regressors are left with predictions that wait for labels."""
    made = {
        f"regressor-{method}": estimators.CalibratedRegressor(_linear(), 40, method)
        for method in METHODS
    }
    forest = ensemble.BaggingClassifier(tree.HoeffdingTreeClassifier(), 2, seed=0)
    return made | {
        "regressor-groups": estimators.CalibratedRegressor(
            _linear(), 40, "smooth-easyuq", by="kind", transform="log1p", bounds=(0, 50)
        ),
        "regressor-features": estimators.CalibratedRegressor(
            _linear(), 40, "gaussian", features=["hour"], bounds=(0, None)
        ),
        "feature": estimators.CalibratedFeature(
            "x", 40, features=True, pit_model=linear_model.LogisticRegression()
        ),
        "ensemble": estimators.CalibratedEnsemble(
            [_linear(), linear_model.PARegressor()], 40, smooth=True, aggregation="vincent-weight"
        ),
        "ensemble-pool": estimators.CalibratedEnsemble(
            [_linear(), linear_model.PARegressor()], 40, "gaussian", aggregation="linear-pool"
        ),
        "forecaster": estimators.CalibratedForecaster(
            time_series.HoltWinters(alpha=0.5), 3, 40, "adaptive"
        ),
        "detector": estimators.DriftDetector(),
        "metric-crps": estimators.CRPS(),
        "metric-coverage": estimators.Coverage(),
        "metric-interval": estimators.IntervalScore(0.8),
        "metric-cpa": estimators.CPA(),
        "calpit": CalPIT(),
        "aggregator": Aggregator("vincent-both"),
        "calibrator-model": Calibrator(40, pit_model=forest),
    }


def distributions():
    forms = [
        *(Normal(1, 2), Logistic(1, 2, bounds=(0, None)), Bernstein([0, 1, 4])),
        *(Histogram([0, 1, 3], [0.5, 0.5]), Quantiles([0.1, 0.5, 0.9], [0, 1, 4])),
    ]
    return [*forms, linear_pool(forms), vincentize(forms), forms[3].smoothed(0.5, 4)]


def described(distribution):
    return [*distribution.quantile(LEVELS).tolist(), distribution.crps(2.0), distribution.mean()]


def advance(name, model, first, last):
    """Take a calibrator or one of the `objects` through these steps. Returns what it says."""
    step = _STEPS.get(name.partition("-")[0], _regressor)
    if isinstance(model, Calibrator):
        step = _calibrator
    return [step(name, model, id, *pair(name, id)) for id in range(first, last)]


def _calibrator(name, model, id, x, y):
    forecast = {"a": x, "b": x + 1} if name == "members" else x
    features = {"hour": id % 24} if name in ("features", "calibrator-model") else None
    issued = model.predict(forecast, features)
    model.learn(forecast, y, time=3600.0 * id, prediction=issued)
    return [issued.n, *issued.quantile(LEVELS).tolist(), issued.band.thickness]


def _observation(name, id):
    return {"x": pair(name, id)[0], "hour": id % 24 / 24, "kind": id % 2}


def _regressor(name, model, id, x, y):
    issued = model.predict_dist_one(_observation(name, id), id=id)
    model.learn_one(_observation(name, id - 2), pair(name, id - 2)[1], id=id - 2)
    return [issued.n, *issued.quantile(LEVELS).tolist()]


def _forecaster(name, model, id, x, y):
    model.learn_one(y)
    return [each.quantile(0.9) for each in model.forecast_dist(3)]


def _detector(name, model, id, x, y):
    for repeat in range(5):
        model.update(y - x + repeat / 100)
    return [model.drift_detected, model.change and model.change.onset]


def _metric(name, model, id, x, y):
    model.update(y, Normal(x, 1))
    return model.get()


def _calpit(name, model, id, x, y):
    model.learn(Normal(x, 2), y, {"hour": id % 24})
    return model.recalibrate(Normal(x, 2), {"hour": 3}).quantile(0.9)


def _aggregator(name, model, id, x, y):
    model.learn([Normal(x, 1), Normal(x + 1, 2)], y)
    return [model.intercept, model.weight]


_STEPS = {
    "forecaster": _forecaster,
    "detector": _detector,
    "metric": _metric,
    "calpit": _calpit,
    "aggregator": _aggregator,
}
