"""The EasyUQ paper's moderated grid search, which chooses a kernel on validation cases."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.optimize import minimize_scalar

from simulators.studies.networks.scenario import Floats
from simulators.studies.networks.scores import log_score
from streamuq.distributions import Distribution

DEGREES = (2.0, 3.0, 4.0, 5.0, 10.0, 20.0, math.inf)
# Log bandwidths, in units of the outcomes' standard deviation.
NARROWEST, WIDEST = -7.0, 1.0


class Kernel(NamedTuple):
    log_score: float
    # None stands for Silverman's rule.
    bandwidth: float | None
    df: float


def search(forecasts: Sequence[Distribution], outcomes: Floats) -> Kernel:
    unit = float(outcomes.std()) or 1.0

    def scored(bandwidth: float | None, df: float) -> float:
        return log_score((forecast.smoothed(bandwidth, df) for forecast in forecasts), outcomes)

    found = []
    for df in DEGREES:
        best = minimize_scalar(
            lambda log, df: scored(unit * math.exp(log), df),
            args=(df,),
            bounds=(NARROWEST, WIDEST),
            options={"xatol": 0.05},
        )
        # On discrete outcomes the score falls without end as the kernel narrows.
        if df in (DEGREES[0], DEGREES[-1]) and best.x < NARROWEST + 0.2:
            return Kernel(scored(None, math.inf), None, math.inf)
        found.append(Kernel(float(best.fun), unit * math.exp(best.x), df))
    return min(found)
