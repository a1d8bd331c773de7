"""The one table of a window's statistics. Messages, rules, metrics and the manual read it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from streamuq._checks import Floats
from streamuq.monitor.point_errors import ratio
from streamuq.monitor.sums import Sums, defined

_PARTS = "crps", "mcb", "dsc", "unc"


class Figure(NamedTuple):
    """A statistic that is given since the start, and again under `recent`."""

    name: str
    meaning: str
    # How it follows from the sums over the scored pairs, if it does.
    from_sums: Callable[[Sums], Any] | None = None
    # A table of streams shows it, and it is a metric. Stored cards hold these in this order.
    is_headline: bool = False
    # It needs an `Analysis`.
    is_costly: bool = False
    only_recent: bool = False
    # The paths below its name that lead to a number.
    numbers: tuple[str, ...] = ("",)


def _skill(sums: Sums) -> float | None:
    return defined(1 - sums.crps / sums.error) if sums.error else None


_SPLIT = tuple(f".{part}" for part in _PARTS)
FIGURES = (
    Figure("pairs", "The pairs that were learned."),
    Figure("scored", "The pairs that were predicted, not backfilled.", lambda s: int(s.scored)),
    Figure("crps", "The mean CRPS.", lambda s: ratio(s.crps, s.scored), True),
    Figure("mae", "The forecasts' mean absolute error.", lambda s: ratio(s.error, s.scored), True),
    Figure("skill", "1 - CRPS / MAE.", _skill, True),
    Figure(
        "coverage",
        "The share of outcomes in the crisp interval.",
        lambda s: ratio(s.covered, s.scored),
        True,
    ),
    Figure("width", "The crisp interval's mean width.", lambda s: ratio(s.width, s.scored), True),
    Figure(
        "band_coverage",
        "The share of outcomes in the guaranteed interval.",
        lambda s: ratio(s.band_covered, s.banded),
    ),
    Figure(
        "band_width",
        "The guaranteed interval's mean width, where it was finite.",
        lambda s: ratio(s.band_width, s.band_finite),
    ),
    Figure(
        "band_finite",
        "The share of guaranteed intervals that were finite.",
        lambda s: ratio(s.band_finite, s.banded),
    ),
    Figure("thickness", "The bands' mean thickness.", lambda s: ratio(s.thickness, s.banded), True),
    Figure(
        "residual_crps",
        "The mean CRPS of plain residuals, from 50 quantiles of the window's errors.",
        lambda s: ratio(s.residual_crps, s.scored),
    ),
    Figure("pit_histogram", "The PITs' counts in ten equal bins.", lambda s: s.bins, numbers=()),
    Figure(
        "wape",
        "The forecasts' absolute errors over the outcomes' absolute values. Only under `recent`.",
        only_recent=True,
    ),
    Figure(
        "mase",
        "`mae` over the mean absolute change from one outcome to the next. Only under `recent`.",
        only_recent=True,
    ),
    Figure(
        "rmse", "The forecasts' root mean squared error. Only under `recent`.", only_recent=True
    ),
    Figure("bias", "The mean of forecast less outcome. Only under `recent`.", only_recent=True),
    Figure(
        "cpa",
        "How well forecasts order outcomes: 0.5 is chance and 1 perfect.",
        is_headline=True,
        is_costly=True,
    ),
    Figure("c_index", "The same, with every two outcomes weighed alike.", is_costly=True),
    Figure(
        "decomposition.point",
        "`crps` = `mcb` - `dsc` + `unc` for the point forecast, by exact IDR.",
        is_costly=True,
        numbers=_SPLIT,
    ),
    Figure(
        "decomposition.issued",
        "The same for the issued distributions, under the stochastic order. Only under `recent`.",
        is_costly=True,
        only_recent=True,
        numbers=_SPLIT,
    ),
)
HEADLINE = tuple(figure.name for figure in FIGURES if figure.is_headline)

# What a stream counts as it happens.
COUNTERS = {
    "expired_forecasts": "The forecasts that were given up without an outcome.",
    "expired_outcomes": "The outcomes that were given up without a forecast.",
    "replaced": "The waiting forecasts that a later one replaced.",
    "revised": "The outcomes that were revised.",
    "refused": "The events that were refused.",
    "retracted": "The ids that were retracted.",
    "outside_bounds": "The outcomes beyond `bounds`, which are learned all the same.",
}
# The counts at the top level of `stats`. The first and the last are the window's own.
COUNTS = {
    "n": "The pairs in the window.",
    "waiting_forecasts": "The forecasts that wait for their outcome.",
    "waiting_outcomes": "The outcomes that wait for their forecast.",
    **COUNTERS,
    "odd_times": "The pairs that were kept out of the window for their time.",
}


def paths(is_costly: bool) -> list[str]:
    """Where a `stats` message holds the numbers of the costly figures, or of the others."""
    return [
        f"{prefix}{figure.name}{below}"
        for prefix in ("", "recent.")
        for figure in FIGURES
        if figure.is_costly == is_costly and (prefix or not figure.only_recent)
        for below in figure.numbers
    ]


def from_sums(summed: Floats) -> dict[str, Any]:
    """The figures that follow from sums. What is undefined is None."""
    sums = Sums.of(summed)
    return {figure.name: figure.from_sums(sums) for figure in FIGURES if figure.from_sums}
