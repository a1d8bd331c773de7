"""Recalibration by the local distribution of the PIT."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite, fraction, fractions, shown
from streamuq._concurrency import Locked, interrupt_deferred
from streamuq._stored import State
from streamuq._undo import Undo, atomically
from streamuq.calibration.calpit import regions
from streamuq.calibration.calpit.cases import AFTER, BEFORE, Cases
from streamuq.calibration.calpit.hazards import Hazards
from streamuq.calibration.calpit.network import Network
from streamuq.calibration.golden import GOLDEN
from streamuq.calibration.inputs import Features, checked_features
from streamuq.distributions import Distribution, Prediction, StepDistribution, unchecked
from streamuq.distributions.base import Values, shaped
from streamuq.distributions.warped import KNOTS, log_odds, mapped, warp
from streamuq.errors import InputError

_IDENTITY = 1 / (1 + np.exp(-KNOTS))
_PERCENTS = np.arange(1, 100) / 100
# The learner's lead over doing nothing, in log likelihood, is kept within this of zero. So it
# starts untrusted, and trust can be won or lost again in a reasonable time.
_MOST_LEAD = 8.0
# A step distribution gives outcomes beyond its points a PIT of exactly 0 or 1.
_STEP_EDGE = 5e-4


class CalPIT(Locked):
    """Learns r(level; features) = P(PIT <= level | features) online, and recalibrates with it.

    Use it directly on an upstream model's distributions; `Calibrator` has one built in. The curve
    is applied only as far as it has predicted the PITs better than no change would have, so
    forecasts that are calibrated already are left alone (Dey et al., Cal-PIT).

    Args:
        model: A river classifier or regressor, in place of the built-in network.

    >>> from streamuq.distributions import Normal
    >>> local, rng = CalPIT(), np.random.default_rng(0)
    >>> for night in rng.random(2000) < 0.5:
    ...     local.learn(Normal(0, 1), rng.normal(0, 3 if night else 1), {"night": night})
    >>> round(local.recalibrate(Normal(0, 1), {"night": True}).quantile(0.84))
    3
    >>> local.failures()[0]["where"]
    'night is 1'
    """

    def __init__(self, model: Any = None) -> None:
        super().__init__()
        self._cases, self._network = Cases(), Network()
        self._hazards = None if model is None else Hazards(model)
        self._lead = -_MOST_LEAD / 2

    def recalibrate(self, distribution: Distribution, features: Mapping[str, Any]) -> Distribution:
        """The distribution, corrected for these features."""
        return self._recalibrated(_crisp(distribution), checked_features(features))

    def learn(
        self, distribution: Distribution, outcome: float, features: Mapping[str, Any]
    ) -> None:
        """Add a case. `distribution` is the one before recalibration."""
        case = _crisp(distribution), finite("outcome", outcome), checked_features(features)
        with self._changing():
            atomically(self._learn, *case)

    def pp_curve(self, features: Mapping[str, Any], levels: ArrayLike | None = None) -> Values:
        """The local p-p curve before recalibration, by default at 0.01, 0.02, ... 0.99."""
        array = fractions("level", _PERCENTS if levels is None else levels)
        odds = _as_odds(self._curve(checked_features(features)), 1.0)
        return shaped(mapped(odds, array.ravel()), array)

    def cramer_von_mises(self, features: Mapping[str, Any]) -> float:
        """The mean squared gap between `pp_curve` and the diagonal: 0 if calibrated here."""
        return float(np.mean((self.pp_curve(features) - _PERCENTS) ** 2))

    def failures(
        self, coverage: float = 0.9, *, recalibrated: bool = False, level: float = 0.01
    ) -> list[dict[str, Any]]:
        """The regions of feature space where intervals fail over the last 8,000 cases, worst first.

        With independent cases, the chance of naming any region wrongly is at most `level`.
        """
        checked = fraction("coverage", coverage), fraction("level", level)
        with self._lock:
            rows, columns = self._cases.rows.copy(), dict(self._cases.columns)
        return regions.failures(rows, rows[:, AFTER if recalibrated else BEFORE], columns, *checked)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return copy.deepcopy(vars(self))

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with interrupt_deferred() if self._hazards else nullcontext(), self._lock:
            yield

    @property
    def _trust(self) -> float:
        return 1 / (1 + math.exp(-self._lead))

    def _curve(self, features: Features) -> Floats:
        with self._lock:
            if self._hazards:
                return self._hazards.curve(features)
            cases = self._cases
            return self._network.curve(cases.row_of(features)) if cases.added else _IDENTITY

    def _recalibrated(self, distribution: Distribution, features: Features) -> Distribution:
        return warp(distribution, _as_odds(self._curve(features), self._trust))

    def _learn(
        self, distribution: Distribution, outcome: float, features: Features, undo: Undo
    ) -> None:
        draw = (self._cases.added + 1) * GOLDEN % 1
        pit = unchecked.pit(distribution, np.array([outcome]), draw).item()
        if pit in (0, 1) and isinstance(distribution, StepDistribution):
            pit = abs(pit - _STEP_EDGE * draw)
        curve = self._curve(features)
        after = mapped(_as_odds(curve, self._trust), np.array([pit])).item()
        cell = min(max(int(_IDENTITY.searchsorted(pit)), 1), len(KNOTS) - 1)
        ratio = (curve[cell] - curve[cell - 1]) / (_IDENTITY[cell] - _IDENTITY[cell - 1])
        gain = math.log(min(max(ratio, 0.05), 20))
        if self._hazards:
            self._hazards.learn(features, pit)
        undo.attributes(self)
        self._lead = min(max(self._lead + gain / 2, -_MOST_LEAD), _MOST_LEAD)
        fresh = self._cases.add(features, pit, after, undo)
        if not self._hazards:
            self._network.learn(self._cases, fresh, undo)


class RunningCalPIT(CalPIT):
    """A stream's own `CalPIT`, which takes values that were already checked, and is stored."""

    def __init__(self, model: Any = None, trained: Hazards | None = None) -> None:
        super().__init__(model)
        self._hazards = trained or self._hazards

    @property
    def river_models(self) -> Hazards | None:
        return self._hazards

    def apply(self, distribution: Distribution, features: Features) -> Distribution:
        return self._recalibrated(distribution, features)

    def add(self, issued: Distribution, outcome: float, features: Features, undo: Undo) -> None:
        self._learn(issued, outcome, features, undo)

    def changing(self) -> AbstractContextManager[None]:
        """The guard to hold until a change that includes `add` is complete or rolled back."""
        return self._changing()

    def report(self, coverage: float) -> Callable[[], dict[str, Any]]:
        """Capture the cases; the returned call tests them, on any thread."""
        rows, columns, trust = self._cases.rows.copy(), dict(self._cases.columns), self._trust
        return lambda: {
            "cases": len(rows),
            "trust": trust,
            **{
                name: regions.failures(rows, rows[:, pits], columns, coverage, 0.01)
                for name, pits in (("failures", BEFORE), ("failures_left", AFTER))
            },
        }

    def state(self) -> State:
        return {"cases": self._cases.state(), "network": self._network.state(), "lead": self._lead}

    def restore(self, state: State) -> None:
        self._cases.restore(state["cases"])
        if not self._hazards:
            self._network.restore(state["network"], len(self._cases.columns))
        self._lead = min(max(finite("a stored lead", state["lead"]), -_MOST_LEAD), _MOST_LEAD)


def _as_odds(curve: Floats, trust: float) -> Floats:
    # A trace of the identity keeps the map strictly rising.
    trust = min(trust, 0.999)
    return log_odds(trust * curve + (1 - trust) * _IDENTITY)


def _crisp(distribution: Distribution) -> Distribution:
    if not isinstance(distribution, Distribution):
        raise InputError(f"expected a streamuq distribution, got {shown(distribution)}")
    return distribution.crisp if isinstance(distribution, Prediction) else distribution
