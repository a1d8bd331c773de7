"""Batch isotonic distributional regression on one covariate or several."""

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, aligned, finite_array
from streamuq.distributions import StepDistribution
from streamuq.distributions.step import steps_of
from streamuq.errors import InputError
from streamuq.verify.order import componentwise_order
from streamuq.verify.partial_order import fitted_cdfs


def _table(covariates: ArrayLike) -> Floats:
    table = finite_array("covariates", covariates, (1, 2))
    return table if table.ndim == 2 else table[:, None]


class IdrFit:
    """What `idr` returns.

    Attributes:
        points: The distinct outcomes.
        cdfs: The fitted CDFs at `points`, a row for each case.
    """

    def __init__(self, covariates: Floats, outcomes: Floats) -> None:
        order = componentwise_order(covariates)
        self.points, by_node = fitted_cdfs(order, outcomes)
        self.cdfs: Floats = by_node[order.nodes]
        self.cdfs.setflags(write=False)
        self._covariates = covariates

    @property
    def fitted(self) -> list[StepDistribution]:
        """The fitted distribution of each case."""
        return [steps_of(self.points, cdf) for cdf in self.cdfs]

    def predict(self, covariates: ArrayLike) -> list[StepDistribution]:
        """A distribution for each row, between the fits of the cases below it and above it.

        One covariate interpolates linearly; several take the middle of the two bounds. A row that
        compares with no case gets the distribution of all outcomes.
        """
        table, columns = _table(covariates), self._covariates.shape[1]
        if len(table) and table.shape[1] != columns:
            raise InputError(f"covariates must have {columns} columns, got {table.shape[1]}")
        return [StepDistribution(self.points, self._cdf_at(row)) for row in table]

    def _cdf_at(self, row: Floats) -> Floats:
        known = self._covariates
        below, above = (known <= row).all(axis=1), (known >= row).all(axis=1)
        if not below.any() and not above.any():
            return np.asarray(self.cdfs.mean(axis=0))
        share = 0.5 if below.any() and above.any() else float(above.any())
        if share == 0.5 and len(row) == 1:
            left, right = known[below].max(), known[above].min()
            share = (row[0] - left) / (right - left) if right > left else share
        upper = self.cdfs[below].min(axis=0, initial=1.0)
        lower = self.cdfs[above].max(axis=0, initial=0.0)
        return np.asarray((1 - share) * upper + share * lower)

    def __repr__(self) -> str:
        return f"<IdrFit on {len(self.cdfs)} cases and {self._covariates.shape[1]} covariates>"


def idr(covariates: ArrayLike, outcomes: ArrayLike) -> IdrFit:
    """The CDFs of least mean CRPS that move up whenever no covariate moves down.

    `covariates` is 1-d, or has a row for each case (Henzi, Ziegel and Gneiting, 2021).

    >>> idr([[0, 0], [1, 1], [0, 2]], [5, 3, 9]).cdfs.tolist()
    [[0.5, 1.0, 1.0], [0.5, 1.0, 1.0], [0.0, 0.0, 1.0]]
    """
    table, y = _table(covariates), finite_array("outcomes", aligned(covariates, outcomes))
    if len(table) != len(y):
        raise InputError(f"got {len(table)} rows of covariates and {len(y)} outcomes")
    if not table.size:
        raise InputError("IDR needs at least one case and one covariate")
    return IdrFit(table, y)
