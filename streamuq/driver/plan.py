"""How some tracks are to be predicted."""

from typing import NamedTuple

from streamuq.calibration.options import Options
from streamuq.distributions.prediction import BINARY, PROBABILITIES
from streamuq.driver.figures import Wanted


class Plan(NamedTuple):
    """How some tracks are to be predicted: their options, and the figures that are wanted."""

    # Tells apart the plans that one driver runs. A track keeps its state under each.
    number: int
    options: Options
    wanted: Wanted
    pooled: bool
    # As a `Calibrator` is used: no count of the forecasts, and every time taken as true.
    as_calibrator: bool

    @property
    def width(self) -> int:
        """The length of a row of figures. For outcomes of 0 and 1, the `PROBABILITIES` end it."""
        return self.wanted.width + len(PROBABILITIES) * (self.options.support == BINARY)
