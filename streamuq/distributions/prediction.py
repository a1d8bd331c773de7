"""The answer to one forecast."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel
from streamuq.distributions import unchecked
from streamuq.distributions.band import Band
from streamuq.distributions.base import Distribution
from streamuq.distributions.flat import BandSteps, censor_band
from streamuq.distributions.sketch import drawn
from streamuq.distributions.step import StepDistribution, frozen, step_values

LIGHTS = "low", "medium", "high"
# The key of the memo of a prediction whose outcome is 0 or 1, and the figures that it adds.
BINARY = "binary"
PROBABILITIES = "probability", "probability_low", "probability_high"


def light_of(thickness: Any) -> Any:
    """The place among the `LIGHTS` of a band's thickness, or of an array of them."""
    # With a margin, since 1 - 3/4 and 7/12 - 1/3 must fall on the same side of 0.25.
    return 1 - (thickness < 0.25 - 1e-13) + (thickness > 0.5 + 1e-13)


# Points, the lower bound, the upper bound and the CDF at them, and the upper bound left of them.
# Without a band, the three bounds are None.
Table = tuple[Floats, Floats | None, Floats | None, Floats, float | None]


def traffic_light(thickness: float) -> str:
    light: str = LIGHTS[light_of(thickness)]
    return light


class Prediction(Distribution):
    """A crisp distribution with its band. It stays valid whatever is learned later.

    Attributes:
        forecast: The point forecast that it answers.
        n: The number of pairs in the window when it was made.
        crisp: The distribution behind `cdf`, `quantile` and the other methods.
        band: The bounds that carry the guarantee, or None if it was made with `band=False`.
    """

    __slots__ = ("_memo", "band", "crisp", "forecast", "n")

    def __init__(
        self, forecast: float, n: int, crisp: Distribution, band: Band | None, memo: dict[str, Any]
    ) -> None:
        self.forecast, self.n, self.crisp = forecast, n, crisp
        # Any stands for None, so that typed programs that keep the band need not check for it.
        self.band: Band | Any = band
        self._memo = memo

    @property
    def epistemic(self) -> str | Any:
        """How little the window says about this forecast: "low", "medium" or "high".

        It is read from the band, and is None without one.
        """
        return None if self.band is None else traffic_light(self.band.thickness)

    @property
    def probability(self) -> float | Any:
        """The probability of the outcome 1 under `support="binary"`. Otherwise it is None."""
        return 1 - self.crisp.cdf(0) if BINARY in self._memo else None

    @property
    def probability_low(self) -> float | Any:
        """The lower one of the Venn-Abers pair. It needs a band and `support="binary"`."""
        return 1 - self.band.upper(0) if BINARY in self._memo and self.band else None

    @property
    def probability_high(self) -> float | Any:
        """The higher one of the pair."""
        return 1 - self.band.lower(0) if BINARY in self._memo and self.band else None

    def _cdf(self, z: Floats) -> Floats:
        return unchecked.cdf(self.crisp, z)

    def _quantile(self, levels: Floats) -> Floats:
        return unchecked.quantile(self.crisp, levels)

    def _crps(self, y: Floats) -> Floats:
        return unchecked.crps(self.crisp, y)

    def _logpdf(self, z: Floats) -> Floats:
        return unchecked.logpdf(self.crisp, z)

    def _smoothed(self, bandwidth: float | None, df: float) -> "Prediction":
        crisp = unchecked.smoothed(self.crisp, bandwidth, df)
        return Prediction(self.forecast, self.n, crisp, self.band, self._memo)

    def mean(self) -> float:
        return self.crisp.mean()

    def _repr_html_(self) -> str:
        return drawn(*tabulated(self), repr(self)[1:-1])

    def __repr__(self) -> str:
        if BINARY in self._memo:
            low, high = self.probability_low, self.probability_high
            pair = "" if self.band is None else f", Venn-Abers pair [{low:.3g}, {high:.3g}]"
            return f"<Prediction for {self.forecast:.6g}: {self.probability:.3g}{pair}, n={self.n}>"
        low, high = self.interval(0.9)
        light = "no band" if self.band is None else f"epistemic {self.epistemic}"
        return (
            f"<Prediction for {self.forecast:.6g}: 90% in [{low:.6g}, {high:.6g}], "
            f"{light}, n={self.n}>"
        )


def tabulated(prediction: Prediction) -> Table:
    """The prediction's band and CDF as steps on common points."""
    band, crisp = prediction.band, prediction.crisp
    if band is None:
        if type(crisp) is StepDistribution:
            return crisp.points, None, None, crisp.values, None
        points = frozen(unchecked.table_points(crisp))
        return points, None, None, _cdf_at(crisp, points), None
    if type(crisp) is StepDistribution and crisp.points is band.points:
        return band.points, *unchecked.bounds(band), crisp.values, band.upper_below
    points = frozen(np.union1d(band.points, unchecked.table_points(crisp)))
    return points, *_bounds_at(band, points), _cdf_at(crisp, points), band.upper_below


def _cdf_at(crisp: Distribution, points: Floats) -> Floats:
    cdf = np.maximum.accumulate(unchecked.cdf(crisp, points))
    cdf[-1] = 1.0
    return frozen(cdf)


@kernel
def _censor(
    band: tuple[Floats, Floats, Floats, float], low: float, high: float, into: Floats
) -> tuple[int, float]:
    points, lower, upper, upper_below = band
    steps = BandSteps(points, lower, upper, len(points), upper_below)
    return censor_band(steps, low, high, BandSteps(into[0], into[1], into[2], 0, 0.0))


def censored_band(band: Band, low: float, high: float) -> Band:
    """The band of an outcome that cannot pass these bounds."""
    table = np.empty((3, len(band.points) + 2))
    parts = band.points, *unchecked.bounds(band), band.upper_below
    size, upper_below = _censor(parts, low, high, table)
    table = table[:, :size].copy()
    return Band(table[0], table[1], table[2], upper_below)


def _bounds_at(band: Band, z: Floats) -> tuple[Floats, Floats]:
    points, (lower, upper) = band.points, unchecked.bounds(band)
    return step_values(points, lower, 0.0, z), step_values(points, upper, band.upper_below, z)
