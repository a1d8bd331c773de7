"""One forecast's given quantiles, from their mending until their outcome."""

from typing import Any, NamedTuple

from streamuq._checks import Floats
from streamuq.methods.quantiles.given import GivenQuantiles
from streamuq.methods.quantiles.recalibration import Recalibration, lesson_of

KEY = "given"
UNTAUGHT = Recalibration()
Limits = tuple[float, float]


class _Memo(NamedTuple):
    """The fields of a memo, which is kept and stored as a plain list."""

    levels: Floats
    values: Floats
    # What the window's recalibration, and any pool's, will learn from.
    own_basis: Floats
    pool_basis: Floats | None


def mend(
    given: GivenQuantiles,
    method: tuple[float, Floats],
    limits: Limits,
    own: Recalibration | None,
    shared: Recalibration | None,
) -> tuple[Floats, list[Any]]:
    """The mended knots and the memo. `method` is the point forecast and the method's knots."""
    knots, pooled = given.knots(method[0]), None
    if shared:
        knots, pooled = shared.apply(knots, method[1], limits)
    knots, basis = (own or UNTAUGHT).apply(knots, method[1], limits)
    return knots, [*given, basis, pooled]


def unissued(
    given: GivenQuantiles, forecast: float, limits: Limits, recalibration: Recalibration | None
) -> list[Any]:
    """The memo of a pair that had no prediction, for a window or for a pool alone.

    The given quantiles stand in for the method's.
    """
    return mend(given, (forecast, given.knots(forecast)), limits, recalibration, None)[1]


def quantiles_in(memo: list[Any]) -> GivenQuantiles:
    fields = _Memo(*memo)
    return GivenQuantiles(fields.levels, fields.values)


def own_lesson(memo: list[Any], outcome: float) -> list[float]:
    return lesson_of(_Memo(*memo).own_basis, outcome)


def pool_lesson(memo: list[Any], outcome: float) -> list[float] | None:
    basis = _Memo(*memo).pool_basis
    return None if basis is None else lesson_of(basis, outcome)
