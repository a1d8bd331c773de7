"""The mean CRPS, split into miscalibration, discrimination and uncertainty."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, one_of
from streamuq.archive.partial.solver import fitted_crps
from streamuq.verify.forms import (
    Cases,
    Distributions,
    Ensemble,
    Forecasts,
    Steps,
    atoms,
    read_some_cases,
)
from streamuq.verify.integrated import brier_recalibrated, quantile_recalibrated
from streamuq.verify.order import distinct, stochastic_order
from streamuq.verify.total_order import isotonic_crps
from streamuq.verify.truncation import truncation

_GRID = 5000
_ATOMS = 1000


@dataclass(frozen=True)
class Decomposition:
    """The mean CRPS as miscalibration less discrimination plus uncertainty: mcb - dsc + unc."""

    crps: float
    mcb: float
    dsc: float
    unc: float


def uncertainty(outcomes: Floats) -> float:
    """The mean CRPS of the outcomes' own empirical distribution."""
    share = np.arange(1, len(outcomes)) / len(outcomes)
    return float((share * (1 - share) * np.diff(np.sort(outcomes))).sum())


def _iso_recalibrated(cases: Cases, y: Floats, crps: float) -> float:
    """The mean CRPS after IDR under the stochastic order. Smooth CDFs are put on a grid."""
    if (steps := cases.steps()) is not None:
        return fitted_crps(stochastic_order(steps), y)
    assert isinstance(cases, Distributions)
    # An outlier stretches the even grid; the outcomes' quantiles keep it dense where they are.
    grid = np.union1d(
        np.linspace(*truncation(cases, y, crps), _GRID), np.quantile(y, np.linspace(0, 1, 201))
    )
    # The truncated CDFs are all 1 at the upper end, so what counts there is their left limit.
    grid[-1] = np.nextafter(grid[-1], -np.inf)
    # At shared levels, comparing quantile functions is comparing columns, sorted or not.
    table = Steps.of_table(-cases.cdf_table(grid).round(13), np.arange(1.0, len(grid) + 1))
    return fitted_crps(stochastic_order(table), y)


def _auto_recalibrated(cases: Cases, y: Floats) -> float:
    """The mean CRPS once each forecast is replaced by the outcomes of all cases that had it."""
    nodes = distinct(atoms(cases, _ATOMS))[0]
    groups = np.split(y[np.argsort(nodes)], np.bincount(nodes).cumsum()[:-1])
    return sum(len(group) * uncertainty(group) for group in groups if len(group) > 1) / len(y)


def _hersbach_mcb(cases: Cases, y: Floats) -> float:
    """The squared gap between each CDF value and how often outcomes fall below the end of its
    step, weighted by the steps' widths.
    """
    steps = atoms(cases, _ATOMS)
    inner = np.flatnonzero(steps.levels < 1)
    ends = steps.points[inner + 1]
    widths = ends - steps.points[inner]
    levels, bins = np.unique(steps.levels[inner], return_inverse=True)
    width = np.bincount(bins, widths)
    hit = np.bincount(bins, widths * (y[steps.owners()[inner]] < ends))
    used = width > 0
    return float(width[used] @ (levels[used] - hit[used] / width[used]) ** 2) / len(y)


_RECALIBRATED = {
    "brier": brier_recalibrated,
    "quantile": quantile_recalibrated,
    "candille-talagrand": _auto_recalibrated,
}


def decompose(forecasts: Forecasts, outcomes: ArrayLike, kind: str = "iso") -> Decomposition:
    """Split the mean CRPS by what recalibrating the forecasts in sample would gain.

    `kind` is "iso" (IDR under the stochastic order), "brier" or "quantile" (an isotonic fit at
    each threshold or level), "candille-talagrand" (equal forecasts pooled) or "hersbach" (the
    modified form, whose `dsc` can be negative). See chapter 6 of Walz's thesis.

    >>> decompose([[0, 2], [1, 3]], [3, 1])
    Decomposition(crps=1.0, mcb=0.5, dsc=0.0, unc=0.5)
    """
    one_of("kind", kind, ["iso", *_RECALIBRATED, "hersbach"])
    cases, y = read_some_cases(forecasts, outcomes, "a decomposition")
    crps, unc = float(cases.crps(y).mean()), uncertainty(y)
    if kind == "hersbach":
        mcb = _hersbach_mcb(cases, y)
        return Decomposition(crps, mcb, mcb + unc - crps, unc)
    if kind in ("iso", "quantile") and isinstance(cases, Ensemble) and cases.size == 1:
        recalibrated = isotonic_crps(cases.members[:, 0], y)
    elif kind == "iso":
        recalibrated = _iso_recalibrated(cases, y, crps)
    else:
        recalibrated = _RECALIBRATED[kind](cases, y)
    # The forecasts and the climatology are both candidates; only rounding or a grid can beat them.
    recalibrated = min(recalibrated, crps, unc)
    return Decomposition(crps, crps - recalibrated, unc - recalibrated, unc)
