"""Batch isotonic distributional regression on one covariate or several."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, Ints, aligned, finite_array, fraction, whole
from streamuq.archive.partial.covers import componentwise_order
from streamuq.archive.partial.orders import COMPONENTWISE, checked_order, comparable
from streamuq.archive.partial.prediction import bounding_cases
from streamuq.archive.partial.solver import fitted_cdfs
from streamuq.distributions import StepDistribution
from streamuq.distributions.step import frozen, step_values, steps_of
from streamuq.errors import InputError


def _table(covariates: ArrayLike) -> Floats:
    table = finite_array("covariates", covariates, (1, 2))
    return table if table.ndim == 2 else table[:, None]


class _SampleFit(NamedTuple):
    """IDR on one sample, under the componentwise order of its table."""

    table: Floats
    points: Floats
    cdfs: Floats

    @classmethod
    def of(cls, table: Floats, outcomes: Floats) -> Self:
        order = componentwise_order(table)
        points, by_node = fitted_cdfs(order, outcomes)
        return cls(table, points, frozen(by_node[order.nodes]))

    def cdf(self, row: Floats, z: Floats) -> Floats:
        return step_values(self.points, self._cdf_at(row), 0.0, z)

    def _cdf_at(self, row: Floats) -> Floats:
        known = self.table
        below, above, share = bounding_cases(known, row)
        if share is None:
            return np.asarray(self.cdfs.mean(axis=0))
        if share == 0.5 and len(row) == 1:
            left, right = known[below].max(), known[above].min()
            share = (row[0] - left) / (right - left) if right > left else share
        upper = self.cdfs[below].min(axis=0, initial=1.0)
        lower = self.cdfs[above].max(axis=0, initial=0.0)
        return np.asarray((1 - share) * upper + share * lower)


class IdrFit:
    """The fitted CDFs that `idr` returns, which also predict at new covariates.

    Attributes:
        points: The distinct outcomes.
    """

    def __init__(
        self,
        covariates: Floats,
        outcomes: Floats,
        order: str = COMPONENTWISE,
        samples: Sequence[Ints] = (),
    ) -> None:
        self.points = frozen(np.unique(outcomes))
        self._order, self._table = order, comparable(order, covariates)
        fits = [_SampleFit.of(self._table[cases], outcomes[cases]) for cases in samples]
        self._fits, self._is_whole = fits or [_SampleFit.of(self._table, outcomes)], not fits

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_covariates" not in state:
            vars(self).update(state)
            return
        # Released versions pickled one fit, under the componentwise order.
        self.points, self._order, self._table = state["points"], COMPONENTWISE, state["_covariates"]
        self._fits, self._is_whole = [_SampleFit(self._table, self.points, state["cdfs"])], True

    @property
    def cdfs(self) -> Floats:
        """The fitted CDFs at `points`, a row for each case."""
        return self._fits[0].cdfs if self._is_whole else self._averaged_cdfs

    @cached_property
    def _averaged_cdfs(self) -> Floats:
        return frozen(np.array([self._cdf_at(row) for row in self._table]))

    @property
    def fitted(self) -> list[StepDistribution]:
        """The fitted distribution of each case."""
        return [steps_of(self.points, cdf) for cdf in self.cdfs]

    def predict(self, covariates: ArrayLike) -> list[StepDistribution]:
        """A distribution for each row, between the fits of the cases below it and above it.

        One covariate interpolates linearly; several take the middle of the two bounds. A row that
        compares with no case gets the distribution of all outcomes.
        """
        table, columns = _table(covariates), self._table.shape[1]
        if not len(table):
            return []
        if table.shape[1] != columns:
            raise InputError(f"covariates must have {columns} columns, got {table.shape[1]}")
        rows = comparable(self._order, table)
        return [StepDistribution(self.points, self._cdf_at(row)) for row in rows]

    def _cdf_at(self, row: Floats) -> Floats:
        return np.asarray(np.mean([fit.cdf(row, self.points) for fit in self._fits], axis=0))

    def __repr__(self) -> str:
        return f"<IdrFit on {len(self._table)} cases and {self._table.shape[1]} covariates>"


def idr(
    covariates: ArrayLike,
    outcomes: ArrayLike,
    *,
    order: str = COMPONENTWISE,
    subsamples: int | None = None,
    share: float = 0.5,
    seed: int = 0,
) -> IdrFit:
    """The CDFs of least mean CRPS that move up whenever the covariates do.

    `covariates` is 1-d, or has a row for each case (Henzi, Ziegel and Gneiting, 2021). Under the
    "componentwise" `order`, a row is below another if it is greater in no column. "stochastic" and
    "convex" take rows as ensembles, and compare their sorted members or the sums of the greatest.

    With a number of `subsamples`, it averages so many fits, each to a random `share` of the cases.

    >>> idr([[0, 0], [1, 1], [0, 2]], [5, 3, 9]).cdfs.tolist()
    [[0.5, 1.0, 1.0], [0.5, 1.0, 1.0], [0.0, 0.0, 1.0]]
    """
    table, y = _table(covariates), finite_array("outcomes", aligned(covariates, outcomes))
    if len(table) != len(y):
        raise InputError(f"got {len(table)} rows of covariates and {len(y)} outcomes")
    if not table.size:
        raise InputError("IDR needs at least one case and one covariate")
    count = 0 if subsamples is None else whole("subsamples", subsamples, 1, 10_000)
    size = max(round(fraction("share", share) * len(y)), 1)
    rng = np.random.default_rng(whole("seed", seed, 0, 2**63 - 1))
    samples = [rng.choice(len(y), size, replace=False) for _ in range(count)]
    return IdrFit(table, y, checked_order(order), samples)
