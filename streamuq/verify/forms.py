"""The forms that forecasts come in, behind one interface."""

import re
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import (
    Floats,
    Ints,
    aligned,
    booleans_as_numbers,
    finite_array,
    same_length,
    shown,
)
from streamuq.distributions import Distribution, Prediction, Quantiles, StepDistribution, unchecked
from streamuq.distributions._scipy import from_scipy, is_frozen_scipy
from streamuq.distributions.step import REACH
from streamuq.errors import InputError
from streamuq.verify.stated import Probabilities, QuantileTable, named_levels

Forecasts = ArrayLike | Iterable[Any] | Probabilities | QuantileTable


class Steps(NamedTuple):
    """Step CDFs end to end. Case i has the atoms from starts[i] up to starts[i + 1]."""

    points: Floats
    levels: Floats  # the CDF from each point on
    starts: Ints

    @classmethod
    def of_table(cls, points: Floats, levels: Floats) -> Self:
        """Make the CDFs from a row for each case.

        One of the two may be a single row that all share.
        """
        points, levels = np.broadcast_arrays(points, levels)
        return cls(points.flatten(), levels.flatten(), np.arange(len(points) + 1) * points.shape[1])

    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def levels_before(self) -> Floats:
        before = np.roll(self.levels, 1)
        before[self.starts[:-1]] = 0.0
        return before


class Ensemble:
    """Sorted members, a row for each case. A point forecast is an ensemble of one."""

    def __init__(self, members: Floats) -> None:
        self.members, self.size = np.sort(members, axis=1), members.shape[1]
        self._levels = np.arange(1, self.size + 1) / self.size

    def means(self) -> Floats:
        return np.asarray(self.members.mean(axis=1))

    def cdf(self, z: float) -> Floats:
        return np.asarray((self.members <= z).mean(axis=1))

    def quantiles(self, levels: Floats) -> Floats:
        """A row for each case, at shared levels or at a row of levels for each."""
        ranks = np.atleast_2d(self._levels.searchsorted(levels * REACH))
        return np.take_along_axis(self.members, ranks, axis=1)

    def crps(self, y: Floats) -> Floats:
        errors = self.members - y[:, None]
        middles = self._levels - 0.5 / self.size
        return np.asarray(2 * (errors * ((errors > 0) - middles)).mean(axis=1))

    def fair_crps(self, y: Floats) -> Floats:
        """The CRPS in which the members' mean distance leaves out each one's from itself."""
        errors = self.members - y[:, None]
        ranks = np.arange(self.size) / (self.size - 1)
        return np.asarray(2 * (errors * ((errors > 0) - ranks)).mean(axis=1))

    def pit(self, y: Floats, draws: Floats) -> Floats:
        below, at = self.members < y[:, None], self.members == y[:, None]
        return np.asarray(below.mean(axis=1) + draws * at.mean(axis=1))

    def steps(self) -> Steps:
        return Steps.of_table(self.members, self._levels)


class Distributions:
    """One distribution for each case."""

    def __init__(self, items: Sequence[Distribution]) -> None:
        self._items = items

    @property
    def items(self) -> Sequence[Distribution]:
        return self._items

    def means(self) -> Floats:
        return finite_array("the means of forecasts", [item.mean() for item in self.items])

    def cdf(self, z: float) -> Floats:
        return self.cdf_table(np.array([z]))[:, 0]

    def cdf_table(self, z: Floats) -> Floats:
        return np.array([unchecked.cdf(item, z) for item in self.items])

    def quantiles(self, levels: Floats) -> Floats:
        rows = np.broadcast_to(levels, (len(self.items), levels.shape[-1]))
        return np.array(
            [unchecked.quantile(item, row) for item, row in zip(self.items, rows, strict=True)]
        )

    def crps(self, y: Floats) -> Floats:
        return np.concatenate(
            [unchecked.crps(item, y[i : i + 1]) for i, item in enumerate(self.items)]
        )

    def pit(self, y: Floats, draws: Floats) -> Floats:
        return np.concatenate(
            [unchecked.pit(f, y[i : i + 1], draws[i]) for i, f in enumerate(self.items)]
        )

    def steps(self) -> Steps | None:
        """The atoms, or None unless every forecast is a step distribution."""
        points, levels = [], []
        for item in self.items:
            if not isinstance(item, StepDistribution):
                return None
            # Rounding noise must not make equal CDFs differ, or ordered ones cross.
            values = item.values.round(13)
            has_mass = np.diff(values, prepend=0) > 0
            points.append(item.points[has_mass])
            levels.append(values[has_mass])
        starts = np.cumsum([0, *map(len, points)])
        return Steps(np.concatenate(points), np.concatenate(levels), starts)


class EventChances(Distributions):
    """Distributions on 0 and 1. Most figures need only the probabilities of 1."""

    def __init__(self, chances: Floats) -> None:
        self.chances = chances

    @cached_property
    def items(self) -> Sequence[Distribution]:
        return [StepDistribution([0, 1], [1 - chance, 1]) for chance in self.chances.tolist()]

    def means(self) -> Floats:
        return self.chances

    def cdf_table(self, z: Floats) -> Floats:
        return np.where(z >= 1, 1.0, (z >= 0) * (1 - self.chances[:, None]))

    def crps(self, y: Floats) -> Floats:
        return (self.chances - y) ** 2


class StatedQuantiles(Distributions):
    """Distributions that keep their quantiles as they were given, even where those cross."""

    def __init__(self, table: QuantileTable) -> None:
        self.levels, self._values = table.levels, table.values

    @cached_property
    def items(self) -> Sequence[Distribution]:
        return [Quantiles(self.levels, row) for row in self._values]

    def quantiles(self, levels: Floats) -> Floats:
        if levels.ndim > 1:
            return super().quantiles(levels)
        distances = np.abs(levels[:, None] - self.levels)
        found, others = self._values[:, distances.argmin(axis=1)], distances.min(axis=1) > 1e-9
        if others.any() and len(found):
            found[:, others] = super().quantiles(levels[others])
        return found


Cases = Ensemble | Distributions


def atoms(cases: Cases, count: int) -> Steps:
    """The forecasts' own atoms, or else `count` quantiles that crowd towards the tails."""
    if (steps := cases.steps()) is not None:
        return steps
    edges = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
    return Steps.of_table(cases.quantiles((edges[:-1] + edges[1:]) / 2), edges[1:])


def _is_distribution(value: object) -> bool:
    return isinstance(value, Distribution) or is_frozen_scipy(value)


def _distribution(name: str, value: object) -> Distribution:
    if isinstance(value, Distribution):
        return value.crisp if isinstance(value, Prediction) else value
    if is_frozen_scipy(value):
        return from_scipy(name, value)
    raise InputError(f"{name} must be a distribution like the first forecast, got {shown(value)}")


def read_cases(forecasts: Any, outcomes: ArrayLike) -> tuple[Cases, Floats]:
    """Check forecasts of any form and their outcomes, and put them behind one interface."""
    if isinstance(forecasts, Probabilities):
        y = finite_array("outcomes", booleans_as_numbers(aligned(forecasts, outcomes)))
        if (others := y[(y != 0) & (y != 1)]).size:
            raise InputError(f"the outcomes of probabilities must be 0 or 1, got {others[0]:g}")
        same_length(len(forecasts.values), len(y))
        return EventChances(forecasts.values), y
    try:
        y = finite_array("outcomes", aligned(forecasts, outcomes))
    except InputError as error:
        if re.search(r"got (np\.)?(True|False)_?$", str(error)):
            advice = "for an event, pass its probabilities as verify.Probabilities(...)"
            raise InputError(f"{error}; {advice}") from None
        raise
    if isinstance(forecasts, QuantileTable):
        same_length(len(forecasts.values), len(y))
        return StatedQuantiles(forecasts), y
    if len(named_levels(forecasts)) > 1:
        _warn("the columns are named like levels, and are taken for an ensemble", "QuantileTable")
    if isinstance(forecasts, Distribution) or (
        not hasattr(forecasts, "__array__") and is_frozen_scipy(forecasts)
    ):
        raise InputError("forecasts must hold one distribution for each case, got a single one")
    items: Any = []
    if hasattr(forecasts, "__array__"):
        items = array if (array := np.asarray(forecasts)).ndim == 1 else []
    elif isinstance(forecasts, Iterable) and not isinstance(forecasts, str | bytes | dict | set):
        forecasts = items = list(forecasts)
    if len(items) and _is_distribution(items[0]):
        same_length(len(items), len(y))
        return Distributions([_distribution(f"forecasts[{i}]", f) for i, f in enumerate(items)]), y
    if isinstance(items, list) and len({len(r) for r in items if isinstance(r, list | tuple)}) > 1:
        raise InputError("forecasts must have the same number of members in every row")
    try:
        members = finite_array("forecasts", forecasts, (1, 2))
    except InputError as error:
        if re.match(r"forecasts\[\d+, \d+\] .* got (nan|None|<NA>)$", str(error)):
            raise InputError(f"{error}; `crps` can do without it, with skip_missing=True") from None
        raise
    same_length(len(members), len(y))
    if members.ndim == 2 and not members.shape[1]:
        raise InputError("an ensemble needs at least one member")
    return Ensemble(members if members.ndim == 2 else members[:, None]), y


def doubt_points(cases: Cases, y: Floats) -> None:
    """Warn if point forecasts look like the probabilities of their outcomes."""
    if isinstance(cases, Ensemble) and cases.size == 1 and np.isin(y, (0, 1)).all():
        x = cases.members
        if ((x >= 0) & (x <= 1)).all() and (x % 1).any():
            _warn(
                "the outcomes are 0 and 1, and the forecasts are taken for points", "Probabilities"
            )


def _warn(cause: str, form: str) -> None:
    warnings.warn(f"{cause}; if they are not, pass verify.{form}(forecasts)", stacklevel=4)


def present_members(forecasts: Any) -> list[Floats]:
    """Each case's members, but for those that are None, NaN or masked. Rows may be uneven."""
    if np.ma.isMaskedArray(forecasts):
        forecasts = forecasts.tolist()
    rows = np.asarray(forecasts) if hasattr(forecasts, "__array__") else forecasts
    cases = []
    for number, row in enumerate(rows if isinstance(rows, Iterable) else [rows]):
        if not isinstance(row, Iterable) or isinstance(row, str):
            raise InputError("skip_missing needs an ensemble, with a row of members for each case")
        kept = [v for v in row if v is not None and str(v) not in ("nan", "<NA>")]
        if not kept:
            raise InputError(f"every member of forecasts[{number}] is missing")
        cases.append(finite_array(f"forecasts[{number}]", kept))
    return cases


def read_some_cases(forecasts: Forecasts, outcomes: ArrayLike, use: str) -> tuple[Cases, Floats]:
    cases, y = read_cases(forecasts, outcomes)
    if not len(y):
        raise InputError(f"{use} needs at least one pair")
    return cases, y
