"""The orders by name. Each is the componentwise order of a table that is made from the cases."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from streamuq._checks import Floats, one_of

COMPONENTWISE, STOCHASTIC, CONVEX = ORDERS = "componentwise", "stochastic", "convex"


def checked_order(name: Any) -> str:
    is_long_name = isinstance(name, str) and name == "increasing-convex"
    return CONVEX if is_long_name else one_of("order", name, ORDERS)


def ensemble_tables(order: str, groups: Sequence[Floats]) -> list[Floats]:
    """Tables whose rows compare as the ensembles do. Each group has ensembles of one size.

    A column stands for a share of the greatest members. It holds the least of them under the
    stochastic order, and under the increasing convex order their part of the mean. Between the
    shares at which some ensemble has a step, those are constant or linear, and say nothing more.
    """
    sizes = {group.shape[1] for group in groups}
    shares = sorted({Fraction(count + 1, size) for size in sizes for count in range(size)})
    counts, totals = np.array([share.as_integer_ratio() for share in shares]).T
    tables = []
    for group in groups:
        falling, size = np.sort(group, axis=1)[:, ::-1], group.shape[1]
        # A share takes so many members whole, and `rest` / `totals` of the next: more than 0.
        whole = (counts * size - 1) // totals
        if order == STOCHASTIC:
            tables.append(falling[:, whole])
            continue
        rest = counts * size - whole * totals
        sums = np.column_stack((np.zeros(len(group)), falling.cumsum(axis=1)))
        # With one division, whole numbers that tie still do.
        tables.append((totals * sums[:, whole] + rest * falling[:, whole]) / size)
    return tables


def comparable(order: str, covariates: Floats) -> Floats:
    """A table whose componentwise order is this order of rows of equally many covariates."""
    return covariates if order == COMPONENTWISE else ensemble_tables(order, [covariates])[0]
