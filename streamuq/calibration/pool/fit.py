"""How large a pool's errors are by forecast and horizon, and their shape once that is taken out.

An error's size is the stream's own factor, times the horizon's, times (|forecast| + floor)^power.
"""

from bisect import bisect_left
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamuq._as_numpy import median, quantile, stable_order
from streamuq._checks import Floats, Ints
from streamuq.calibration.pool.examples import (
    BIAS,
    EVIDENCE,
    FORECAST,
    HORIZON,
    LATEST,
    OUTCOME,
    SCALE,
    STREAM,
)
from streamuq.methods.blend.experts import LEVELS
from streamuq.methods.blend.gaps import gap_above
from streamuq.methods.blend.small_samples import student

Values = TypeVar("Values", float, Floats)
_POWERS = (0.0, 0.5, 0.75, 1.0)
# Predictions are alike if they knew about as many pairs.
_STAGES = (0.5, 2.5, 6.5, 14.5)
# An example's weight, by how many stages and classes of size it is away.
_BY_STAGE, _BY_SIZE = 0.15 ** np.arange(len(_STAGES) + 1), 0.3 ** np.arange(3)
TINY = 1e-150
# A stream stands out if its errors are so many times the others'.
_WILD = np.log(8.0)
# In a mean, one standardised error counts as no more than this.
_WILD_ERROR = 20.0


class _Errors(NamedTuple):
    """Standardised errors in rising order, with what decides how much each counts in a shape."""

    values: Floats
    stages: Ints
    # Which third of the relative scales each is in.
    sizes: Ints
    recency: Floats


def _means(groups: Ints, values: Any, prior: float = 0) -> Floats:
    """The mean of each group, with `prior` further values of 1 in it."""
    return np.asarray((np.bincount(groups, values) + prior) / (np.bincount(groups) + prior))


def _outliers(logs: Floats) -> Any:
    if len(logs) < 3:
        return np.zeros(len(logs), bool)
    distances = logs - median(logs)
    return np.asarray(distances > max(_WILD, 5 * median(np.abs(distances))))


class PoolFit:
    """The sizes and shapes of a pool's errors. It follows from the examples and is not stored."""

    def __init__(self, examples: Floats) -> None:
        self.power, self.floor, self.prior_weight = 0.0, 1.0, 0.0
        self._between = self._level = 0.0
        self._horizons, self._factors = np.zeros(1), np.ones(1)
        self._factor_of = {0.0: 1.0}
        self.coefficients = [0.0, 0.0]
        self.least = 0.0 if len(examples) and examples[:, OUTCOME].min() == 0 else -np.inf
        self.gap = gap_above(self.least, examples, OUTCOME)
        self._shapes: dict[tuple[int, int], Floats] = {}
        self.examples = examples = self._without_wild_streams(examples)
        if len(examples):
            self._fit_sizes(examples)
            self._fit_shapes(examples)

    def units(self, forecasts: Values) -> Values:
        """How the size of an error grows with its forecast."""
        units: Values = (abs(forecasts) + self.floor) ** self.power
        return units

    def factor(self, horizon: float) -> float:
        """The factor of a horizon, or of the nearest one that has examples."""
        if horizon in self._factor_of:
            return self._factor_of[horizon]
        return float(self._factors[np.abs(self._horizons - horizon).argmin()])

    def prior(self, level: Values) -> Values:
        """The factor of an unknown stream whose forecasts are about so large."""
        prior: Values = self._level * (level + self.floor) ** (self._between - self.power)
        return prior

    def shape(self, evidence: float, size: float) -> Floats:
        """Standardised errors' quantiles, from examples of a like stage and a like `size`.

        That is the scale over the forecast, which tells how near zero is.
        """
        key = stage, third = bisect_left(_STAGES, evidence), bisect_left(self._size_edges, size)
        if key not in self._shapes:
            errors, stages, sizes, recency = (
                self._new if stage == 0 or len(self._known.values) < 10 else self._known
            )
            weights = _BY_STAGE[np.abs(stages - stage)] * _BY_SIZE[np.abs(sizes - third)] * recency
            shares = weights.cumsum() / weights.sum()
            shape = errors[shares.searchsorted(LEVELS).clip(0, len(errors) - 1)]
            # A few examples say little about the tails.
            count = weights.sum() ** 2 / (weights @ weights)
            usual = max(np.abs(errors).clip(max=_WILD_ERROR).mean(), 1)
            wide = student(2 * min(round(count**0.7), 30)) * usual * 1.25
            self._shapes[key] = shape + (wide - shape) * 1800 / (1800 + count * count)
        return self._shapes[key]

    @staticmethod
    def _without_wild_streams(examples: Floats) -> Floats:
        """Drop the examples of streams whose errors are often far beyond their own scale."""
        _, streams = np.unique(examples[:, STREAM], return_inverse=True)
        errors, known = np.abs(examples[:, OUTCOME] - examples[:, FORECAST]), examples[:, SCALE] > 0
        if not errors.any():
            return examples[:0]
        surprises = np.where(known, errors / np.where(known, examples[:, SCALE], 1), 1).clip(0, 1e6)
        # A few surprises are the tails that every stream needs to know of.
        wild = _outliers(np.log(_means(streams, surprises, 3)))
        wild &= np.bincount(streams, surprises > 10) > 1
        tame = ~wild[streams]
        return np.asarray(examples[tame] if errors[tame].any() else examples[:0])

    def _fit_sizes(self, examples: Floats) -> None:
        """Fit how the size of errors depends on the forecast, the horizon and the stream."""
        _, streams = np.unique(examples[:, STREAM], return_inverse=True)
        self._horizons, horizons = np.unique(examples[:, HORIZON], return_inverse=True)
        errors, sizes = (
            np.abs(examples[:, OUTCOME] - examples[:, FORECAST]),
            np.abs(examples[:, FORECAST]),
        )
        members = np.bincount(streams)
        counts = members * (np.bincount(streams, errors) > 0)
        counted = (counts > 0)[streams].astype(np.float64)
        positive = sizes[sizes > 0] if sizes.any() else errors[errors > 0]
        positive.sort()
        low, middle = (max(quantile(positive, level), 1e-100) for level in (0.05, 0.5))
        floors = sorted({low, middle / 8, min(middle, max(median(errors), low))})

        def loss(form: tuple[float, float]) -> float:
            """The Laplace loss of a power and a floor, with each stream's own factor."""
            units = (sizes + form[1]) ** form[0]
            factors = np.bincount(streams, errors / units) / members + TINY
            return round(float(counts @ np.log(factors) + np.log(units) @ counted), 6)

        forms = [(0.0, low), *product(_POWERS[1:], floors)]
        # Forecasts that barely vary within a stream leave it open, and then no power is safest.
        self.power, self.floor = min(forms, key=lambda form: loss(form) + 2 * bool(form[0]))
        scaled = errors / self.units(sizes)
        own = (scaled / (_means(streams, scaled)[streams] + TINY)).clip(0, 8)
        self._factors = _means(horizons, own / own.mean(), 8)
        self._factor_of = dict(zip(self._horizons.tolist(), self._factors.tolist(), strict=True))
        factors = _means(streams, scaled / self._factors[horizons])
        levels = _means(streams, sizes) + self.floor
        self._fit_prior(factors[counts > 0], levels[counts > 0])
        self._strays = _outliers(np.log(factors / self.prior(levels - self.floor) + TINY))[streams]

    def _fit_prior(self, factors: Floats, levels: Floats) -> None:
        def logs(power: float) -> Floats:
            return np.asarray(np.log(factors + TINY) + (self.power - power) * np.log(levels))

        def spread(power: float) -> float:
            values = logs(power)
            return float(np.minimum(np.abs(values - median(values)), 3).mean())

        # With one stream, or streams of one size, errors are taken to go with the forecast.
        self._between = min((1.0, *_POWERS[:-1]), key=lambda power: round(spread(power), 6))
        if len(factors) < 3 and self.power:
            self._between = self.power
        self._level = float(np.exp(median(logs(self._between))))
        unlike = spread(self._between) ** 2 * 1.6 + 1 / len(factors)
        # In pairs: the prior counts for more where the streams are alike.
        self.prior_weight = min(2.5 / unlike, 10.0)

    def _fit_shapes(self, examples: Floats) -> None:
        """Keep the standardised errors that shapes come from, for known and for new streams."""
        errors, sizes = examples[:, OUTCOME] - examples[:, FORECAST], np.abs(examples[:, FORECAST])
        factors = self._factors[self._horizons.searchsorted(examples[:, HORIZON])]
        unknown = self.prior(sizes) * factors * self.units(sizes) + TINY
        own = examples[:, EVIDENCE] > 0
        scales = np.where(own, examples[:, SCALE] + TINY, unknown)
        relative = scales / (sizes + self.floor)
        self._size_edges = np.quantile(relative, [1 / 3, 2 / 3]).tolist()
        standard, biases = (errors / scales).clip(-1e3, 1e3), examples[:, LATEST : BIAS + 1]
        system = np.einsum("ij,ik->jk", biases, biases) + 40 * np.eye(2)
        targets = np.einsum("ij,i->j", biases, standard.clip(-3, 3))
        coefficients = np.linalg.solve(system, targets) * 0.8
        self.coefficients = coefficients.tolist()
        standard -= np.einsum("ij,j->i", biases, coefficients)

        # Waves and seasons reach all streams at once, so the latest examples count most.
        recency = 0.05 + 2.0 ** (np.arange(1 - len(examples), 1) / (0.08 * len(examples) + 30))

        def by_error(values: Floats, rows: Any, stages: Any, size: Floats) -> _Errors:
            order = rows.nonzero()[0][stable_order(values[rows])]
            sizes = np.searchsorted(self._size_edges, size)
            return _Errors(values[order], stages[order], sizes[order], recency[order])

        self._known = by_error(
            standard, own, np.searchsorted(_STAGES, examples[:, EVIDENCE]), relative
        )
        self._new = by_error(
            (errors / unknown).clip(-1e3, 1e3),
            ~self._strays,
            np.zeros(len(examples), np.int64),
            unknown / (sizes + self.floor),
        )
