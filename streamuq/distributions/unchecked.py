"""The package's own way into a distribution, for flat float arrays that are known to be valid.

The public methods check and shape their arguments, which costs more than most of these take. A
subclass supplies the underscored methods, and only this module calls them from outside.
"""

from typing import Any

from streamuq._checks import Floats
from streamuq.distributions.band import Band
from streamuq.distributions.base import FORMS, Distribution


def cdf(distribution: Distribution, z: Floats) -> Floats:
    return distribution._cdf(z)


def quantile(distribution: Distribution, levels: Floats) -> Floats:
    return distribution._quantile(levels)


def logpdf(distribution: Distribution, z: Floats) -> Floats:
    return distribution._logpdf(z)


def crps(distribution: Distribution, y: Floats) -> Floats:
    return distribution._crps(y)


def pit(distribution: Distribution, y: Floats, draws: Floats | float) -> Floats:
    return distribution._pit(y, draws)


def score(distribution: Distribution, y: float, draw: float) -> tuple[float, float]:
    return distribution._score(y, draw)


def censored(distribution: Distribution, low: float, high: float) -> Distribution:
    return distribution._censored(low, high)


def smoothed(distribution: Distribution, bandwidth: float | None, df: float) -> Distribution:
    return distribution._smoothed(bandwidth, df)


def table_points(distribution: Distribution) -> Floats:
    return distribution._table_points()


def knot_points(tabulated: Any) -> Floats:
    return tabulated._knot_points()  # type: ignore[no-any-return]


def knot_levels(tabulated: Any) -> Floats:
    return tabulated._knot_levels()  # type: ignore[no-any-return]


def bounds(band: Band) -> tuple[Floats, Floats]:
    """The lower and the upper bound at the band's own points."""
    return band._lower, band._upper


def memo(prediction: Any) -> dict[str, Any]:
    """What each stage needs, when the outcome comes, to learn from the prediction it issued."""
    return prediction._memo  # type: ignore[no-any-return]


def taken_apart(distribution: Distribution) -> tuple[str, list[Any]]:
    """A distribution's form and arguments, from which `put_together` makes it again."""
    return distribution._form, distribution._arguments()


def put_together(form: str, arguments: list[Any]) -> Distribution:
    return FORMS[form]._restored(*arguments)  # type: ignore[no-any-return]
