"""What users are handed and may pickle, besides distributions: fits, scores, bands and errors."""

import dataclasses

import numpy as np
from river import linear_model

from streamuq import Calibrator, InputError, Prediction, StoreError, verify
from streamuq import river as estimators
from streamuq.distributions import Band, Normal

from . import scenario


def made():
    x, y = np.array([scenario.pair("results", step) for step in range(40)]).T
    normals = [Normal(centre, 1) for centre in x]
    calibrator = Calibrator(30, "gaussian")
    regressor = estimators.CalibratedRegressor(
        linear_model.PARegressor(), 30, smooth=True, transform="log1p"
    )
    scenario.advance("features", calibrator, 0, 60)
    scenario.advance("regressor", regressor, 2, 60)
    detector = estimators.DriftDetector()
    scenario.advance("detector", detector, 260, 340)
    return {
        "decomposition": verify.decompose(normals, y),
        "histogram": verify.pit_histogram(normals, y),
        "pp-curve": verify.pp_curve(normals, y),
        "reliability": verify.reliability(normals, y, threshold=5, resamples=20),
        "uroc": verify.uroc(x, y),
        "movie": list(verify.roc_movie(x, y, frames=3)),
        "idr": verify.idr(x, y),
        "idr-partial": verify.idr(np.column_stack((x, x[::-1])), y),
        "band": calibrator.predict(5.0).band,
        "local": calibrator.local,
        "recalibrated": calibrator.predict(5.0, {"hour": 3}),
        "transformed": regressor.predict_dist_one({"x": 5.0, "hour": 0.5, "kind": 1}),
        "change": detector.change,
        "errors": [InputError("too many", "limit"), StoreError("damaged")],
    }


def described(name, value):
    """What one of the things that were `made` says, as plain data."""
    if name.startswith("idr"):
        covariates = [5.0] if name == "idr" else [[5.0, 5.0]]
        return scenario.described(value.predict(covariates)[0])
    if name == "local":
        return value.pp_curve({"forecast": 5.0, "hour": 3}, scenario.LEVELS).tolist()
    if isinstance(value, list):
        return [described(name, each) for each in value]
    if isinstance(value, Exception):
        return [type(value).__name__, str(value), getattr(value, "code", None)]
    if isinstance(value, Band):
        return [value.lower(5.0), value.upper(5.0), value.thickness]
    if isinstance(value, Prediction):
        return scenario.described(value)
    return {name: np.asarray(field).tolist() for name, field in dataclasses.asdict(value).items()}
