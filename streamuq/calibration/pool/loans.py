"""What a pool lends to a forecast, and how that is blended with the window's own prediction."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import LARGEST, Floats, Ints
from streamuq._jit import kernel
from streamuq.distributions import Distribution, StepDistribution, unchecked
from streamuq.distributions.step import steps_of
from streamuq.methods.blend.experts import LEVELS
from streamuq.methods.blend.weights import as_steps

# The scale, the two biases and the evidence, as an example keeps them.
Known = list[float]
# From so many pairs on, a window speaks for itself.
GROWN = 150
# The pool's quantiles are forecast + SCALE * (CENTRE + shape), and at least FLOOR. TRUST grows with
# the number of its examples. GAP is from zero to the next outcome, in a pool of counts.
SCALE, CENTRE, FLOOR, TRUST, GAP, TERMS = range(6)


@kernel
def weight_of(trust: float, n: int) -> float:
    """The pool's share, beside a window of `n` pairs."""
    return trust * 100 / (100 + n) * max(1 - n / GROWN, 0) if n else 1.0


@kernel
def blended(
    own: Floats, forecast: float, n: int, shape: Floats, terms: Floats
) -> tuple[Floats, Floats]:
    """The steps of the average of the pool's quantiles and a window's `own`, both at `LEVELS`."""
    quantiles, kept = np.empty(len(own)), 1 - weight_of(terms[TRUST], n)
    for level in range(len(own)):
        lent = max(forecast + terms[SCALE] * (terms[CENTRE] + shape[level]), terms[FLOOR])
        value = lent + kept * (own[level] - lent)
        # Averaging smears a count's zeros over the gap above them.
        quantiles[level] = 0.0 if 0 < value < terms[GAP] / 2 else min(max(value, -LARGEST), LARGEST)
    return as_steps(quantiles)


class Loan(NamedTuple):
    """What a pool lends to one forecast. It has no shape if the pool knows too little."""

    known: Known
    shape: Floats | None = None
    terms: Floats = np.zeros(TERMS)

    def applied(self, own: Distribution, forecast: float, n: int) -> Distribution:
        """The blend with the prediction of a window of `n` pairs."""
        if self.shape is None or n >= GROWN:
            return own
        quantiles = unchecked.quantile(own, LEVELS)
        steps = steps_of(*blended(quantiles, forecast, n, self.shape, self.terms))
        return steps if isinstance(own, StepDistribution) else steps.smoothed()


class Loans(NamedTuple):
    """The loans of many forecasts, as arrays."""

    # For each forecast, its row in `terms` and `shape_of`; -1 if it has no loan with a shape.
    places: Ints
    terms: Floats
    shape_of: Ints
    shapes: Floats

    @classmethod
    def none(cls, forecasts: int) -> "Loans":
        places, terms = np.full(forecasts, -1), np.empty((0, TERMS))
        return cls(places, terms, np.empty(0, np.int64), np.empty((0, len(LEVELS))))

    @classmethod
    def gathered(cls, forecasts: int, places: list[int], loans: list[Loan]) -> "Loans":
        """Gather the `loans` of the forecasts at `places`, among so many `forecasts`."""
        kept = [
            (place, loan)
            for place, loan in zip(places, loans, strict=True)
            if loan.shape is not None
        ]
        if not kept:
            return cls.none(forecasts)
        rows = np.full(forecasts, -1)
        rows[[place for place, _ in kept]] = np.arange(len(kept))
        # A pool lends the same few shapes again and again.
        shapes = {id(loan.shape): loan.shape for _, loan in kept}
        numbers = {identity: number for number, identity in enumerate(shapes)}
        shape_of = np.array([numbers[id(loan.shape)] for _, loan in kept])
        return cls(
            rows, np.array([loan.terms for _, loan in kept]), shape_of, np.array([*shapes.values()])
        )

    def take(self, forecasts: Ints) -> "Loans":
        """The loans of the forecasts at these places."""
        places = self.places[forecasts]
        used = places[places >= 0]
        shapes, shape_of = np.unique(self.shape_of[used], return_inverse=True)
        places[places >= 0] = np.arange(len(used))
        return Loans(places, self.terms[used], shape_of, self.shapes[shapes])

    def of(self, forecast: int) -> Loan | None:
        if (place := self.places[forecast]) < 0:
            return None
        return Loan([], self.shapes[self.shape_of[place]], self.terms[place])
