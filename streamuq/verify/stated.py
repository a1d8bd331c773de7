"""Forms that say what plain numbers stand for: probabilities, or quantiles."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite_array, fractions
from streamuq.calibration.support import are_no_probabilities
from streamuq.errors import InputError

_NAMED_LEVEL = re.compile(r"(?:.*[^\d.])?(0\.\d*[1-9]\d*)").fullmatch


class Probabilities:
    """Forecasts that are probabilities of an event. Their outcomes are 0 and 1, or booleans.

    >>> from streamuq import verify
    >>> verify.brier_score(Probabilities([0.25, 0.5]), [False, True])
    array([0.0625, 0.25  ])
    """

    def __init__(self, probabilities: ArrayLike) -> None:
        self._values = finite_array("probabilities", probabilities)
        if (outside := self._values[are_no_probabilities(self._values)]).size:
            raise InputError(f"probabilities must be from 0 to 1, got {outside[0]:g}")
        self._index = getattr(probabilities, "index", None)

    @property
    def values(self) -> Floats:
        """The probabilities of the outcome 1."""
        return self._values

    @property
    def index(self) -> Any:
        """The pandas index by which outcomes are matched, if there is one."""
        return self._index


class QuantileTable:
    """Forecasts that are quantiles, with a row for each case and a column for each of `levels`.

    A data frame's columns may name the levels, as `0.05` or `q0.05`. At those levels the values are
    scored as they are. Elsewhere they are joined by straight lines, as `distributions.Quantiles`.

    >>> from streamuq import verify
    >>> verify.interval_score(QuantileTable([[-1, 0, 2]], [0.1, 0.5, 0.9]), [0], 0.8)
    array([3.])
    """

    def __init__(self, values: ArrayLike, levels: ArrayLike | None = None) -> None:
        if levels is None and not (levels := named_levels(values)):
            raise InputError("give the quantiles' levels, or name the columns as 0.05 or q0.05")
        given, table = fractions("levels", levels).ravel(), finite_array("quantiles", values, (2,))
        if len(given) != table.shape[1] or len(np.unique(given)) < max(len(given), 2):
            raise InputError(
                f"the {table.shape[1]} columns of quantiles need as many different levels, "
                f"and at least two; got {len(given)}"
            )
        self._levels, self._values = np.sort(given), table[:, given.argsort()]
        self._index = getattr(values, "index", None)

    @property
    def levels(self) -> Floats:
        """The levels, rising."""
        return self._levels

    @property
    def values(self) -> Floats:
        """The quantiles, in the order of `levels`."""
        return self._values

    @property
    def index(self) -> Any:
        """The pandas index by which outcomes are matched, if there is one."""
        return self._index


def named_levels(table: Any) -> list[float]:
    """The levels that a data frame's columns name. It is empty unless they all name one."""
    columns = getattr(table, "column_names", None) or getattr(table, "columns", ())
    found = [_NAMED_LEVEL(str(name)) for name in columns]
    return [float(each[1]) for each in found if each] if all(found) else []
