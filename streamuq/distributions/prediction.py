"""The answer to one forecast."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions.band import Band
from streamuq.distributions.base import Distribution
from streamuq.distributions.step import StepDistribution, frozen


def traffic_light(thickness: float) -> str:
    # With a margin, since 1 - 3/4 and 7/12 - 1/3 must fall on the same side of 0.25.
    return "low" if thickness < 0.25 - 1e-13 else "high" if thickness > 0.5 + 1e-13 else "medium"


class Prediction(Distribution):
    """A crisp distribution with its band. It stays valid whatever is learned later.

    Attributes:
        forecast: The point forecast that it answers.
        n: The number of pairs in the window when it was made.
        crisp: The distribution behind `cdf`, `quantile` and the other methods.
        band: The bounds that carry the guarantee.
    """

    __slots__ = ("_memo", "band", "crisp", "forecast", "n")

    def __init__(
        self, forecast: float, n: int, crisp: Distribution, band: Band, memo: dict[str, Any]
    ) -> None:
        self.forecast, self.n, self.crisp, self.band = forecast, n, crisp, band
        # What each stage needs, when the outcome comes, to learn from what it issued.
        self._memo = memo

    @property
    def epistemic(self) -> str:
        """How little the window says about this forecast: "low", "medium" or "high"."""
        return traffic_light(self.band.thickness)

    def _table(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Common points, and the lower bound, the upper bound and the CDF at them."""
        band, crisp = self.band, self.crisp
        if type(crisp) is StepDistribution and crisp.points is band.points:
            return band.points, band._lower, band._upper, crisp.values
        points = np.union1d(band.points, crisp._table_points())
        cdf = np.maximum.accumulate(crisp._cdf(points))
        cdf[-1] = 1.0
        return frozen(points), band._lower_at(points), band._upper_at(points), frozen(cdf)

    def _cdf(self, z: Floats) -> Floats:
        return self.crisp._cdf(z)

    def _quantile(self, levels: Floats) -> Floats:
        return self.crisp._quantile(levels)

    def _crps(self, y: Floats) -> Floats:
        return self.crisp._crps(y)

    def _logpdf(self, z: Floats) -> Floats:
        return self.crisp._logpdf(z)

    def _smoothed(self, bandwidth: float | None, df: float) -> "Prediction":
        crisp = self.crisp._smoothed(bandwidth, df)
        return Prediction(self.forecast, self.n, crisp, self.band, self._memo)

    def mean(self) -> float:
        return self.crisp.mean()

    def __repr__(self) -> str:
        low, high = self.interval(0.9)
        return (
            f"<Prediction for {self.forecast:.6g}: 90% in [{low:.6g}, {high:.6g}], "
            f"epistemic {self.epistemic}, n={self.n}>"
        )
