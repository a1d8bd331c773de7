"""How some tracks are to be predicted."""

from typing import NamedTuple

from streamuq.calibration.options import Options
from streamuq.driver.figures import Wanted


class Plan(NamedTuple):
    # Tells apart the plans that one driver runs. A track keeps its state under each.
    number: int
    options: Options
    wanted: Wanted
    pooled: bool
    # As a `Calibrator` is used: no count of the forecasts, and every time taken as true.
    as_calibrator: bool
