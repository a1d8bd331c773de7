"""The statistics of probabilities: those that were issued, and the forecasts as they were given."""

from typing import Any

import numpy as np

from streamuq import verify
from streamuq._checks import Floats
from streamuq.monitor.sums import defined
from streamuq.verify.corp import event_curve

FORECAST, ISSUED, OUTCOME, COLUMNS = range(4)


def _figures(probabilities: Floats, outcomes: Floats) -> dict[str, Any]:
    curve = event_curve(probabilities, outcomes)
    # The curve is flat between the ends of its blocks.
    changes = np.diff(curve.recalibrated, prepend=-1, append=2) != 0
    ends = changes[:-1] | changes[1:]
    return {
        "brier": curve.score,
        "log_score": defined(
            float(verify.log_score(verify.Probabilities(probabilities), outcomes).mean())
        ),
        "auc": defined(verify.cpa(probabilities, outcomes)),
        "mcb": curve.mcb,
        "dsc": curve.dsc,
        "unc": curve.unc,
        "reliability": {
            "forecast": curve.forecast[ends].tolist(),
            "observed": curve.recalibrated[ends].tolist(),
        },
    }


def figures(rows: Floats) -> dict[str, Any] | None:
    if not len(rows):
        return None
    outcomes = rows[:, OUTCOME]
    issued, given = (_figures(rows[:, column], outcomes) for column in (ISSUED, FORECAST))
    return {"pairs": len(rows), **issued, "given": given}
