"""Errors as they were before a change, and whether later ones are back there."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamuq._checks import Floats
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.cusum import TUKEY_POWER, TUKEY_SCALE

_KEPT = 200
# The latest errors are judged so many at a time.
_LENGTHS = 50, 100, 200, 400
_SIGMAS, _MOST_INFLATION = 2.5, 9.0


@dataclass
class Reference:
    """A sorted sample of the errors before a change.

    `side` is 1 or -1 as they then rose or fell, or with `of_sizes`, as their spread did.
    """

    values: Floats
    side: float
    of_sizes: bool

    @classmethod
    def of(cls, errors: Floats, side: float, of_sizes: bool) -> Self:
        kept = min(len(errors), _KEPT)
        places = (np.arange(kept) + 0.5) * len(errors) // kept
        return cls(np.sort(errors)[places.astype(np.int64)], side, of_sizes)

    def scores(self, errors: Floats) -> Floats:
        """The errors' normal scores among its own, positive in the direction of the change."""
        own = self.values
        if self.of_sizes:
            middle = own[len(own) // 2]
            own, errors = np.sort(np.abs(own - middle)), np.abs(errors - middle)
        usual, found = (_normal_scores(own, each) for each in (own, errors))
        # Ties leave its own scores off centre and too close together.
        return (found - float(usual.mean())) * (self.side / max(float(usual.std()), 0.2))

    def is_regained(self, since: Floats, options: AlertOptions, inflation: float) -> bool:
        """Whether the latest of the errors `since` the change are as they were, beyond doubt.

        They must be close to it, and surely nearer than the change itself and than a shift that
        matters. It is not enough that no shift can be shown.
        """
        scores, least_shift = self.scores(since), self._least_shift(options)
        for length in (length for length in _LENGTHS if length < len(scores)):
            latest = scores[-length:]
            off, margin = abs(latest.mean()), max(0.8 * least_shift, scores[:-length].mean() / 3)
            error = latest.std() * math.sqrt(min(inflation, _MOST_INFLATION) / length)
            if off <= 0.4 * least_shift and off + _SIGMAS * error <= margin:
                return True
        return False

    def is_near(self, errors: Floats, options: AlertOptions) -> bool:
        """Whether these errors differ from its own by less than matters, on their face."""
        return bool(abs(self.scores(errors).mean()) <= 0.8 * self._least_shift(options))

    def _least_shift(self, options: AlertOptions) -> float:
        return spread_shift(options.min_spread) if self.of_sizes else options.min_shift


def spread_shift(ratio: float) -> float:
    """About how far the normal scores of errors' sizes move when their spread grows by a ratio."""
    return 1.3 * math.log(ratio)


def _normal_scores(own: Floats, errors: Floats) -> Floats:
    ranks = (own.searchsorted(errors) + own.searchsorted(errors, "right") + 1) / (2 * len(own) + 2)
    scores: Floats = TUKEY_SCALE * (ranks**TUKEY_POWER - (1 - ranks) ** TUKEY_POWER)
    return scores
