"""Learning the PIT's distribution with a river model of the user's."""

from typing import Any

import numpy as np

from streamuq._checks import Floats, shown
from streamuq.calibration.inputs import Features
from streamuq.distributions.warped import KNOTS, log_odds
from streamuq.errors import InputError

_EDGES = np.array([0.005, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995])
_MIDDLE = 6
_ODDS = log_odds(_EDGES)
# What a calibrated forecast gives for each question below.
_USUAL = np.concatenate(
    (
        _EDGES[:_MIDDLE] / _EDGES[1 : _MIDDLE + 1],
        [0.5],
        (1 - _EDGES[_MIDDLE + 1 :]) / (1 - _EDGES[_MIDDLE:-1]),
    )
)
_DOUBT = 20


class Hazards:
    """Learns the PIT's distribution with a user's river model, a copy of it for each edge.

    The middle one answers whether the PIT is below a half; the others, whether it is beyond their
    edge given that it is beyond the one before. Products of such answers fall outwards, so the
    curve rises whatever the model says.
    """

    def __init__(self, model: Any) -> None:
        if not all(hasattr(model, name) for name in ("clone", "learn_one", "predict_one")):
            raise InputError(
                f"pit_model must be a river classifier or regressor, got {shown(model)}"
            )
        from river import base

        from streamuq._pipelines import ends_in

        self._classifies = ends_in(model, base.Classifier)
        self._models = [model.clone() for _ in _EDGES]
        self._seen = np.zeros(len(_EDGES))

    def curve(self, features: Features) -> Floats:
        """P(PIT <= level) at the knots."""
        answers = _USUAL.copy()
        for edge in np.flatnonzero(self._seen):
            model = self._models[edge]
            said = (
                model.predict_proba_one(features).get(True, 0)
                if self._classifies
                else model.predict_one(features)
            )
            answers[edge] = said if said is not None and np.isfinite(said) else _USUAL[edge]
        # The outer models see few cases, and are believed as they see more.
        answers = _USUAL + (answers.clip(0.01, 0.99) - _USUAL) * self._seen / (self._seen + _DOUBT)
        below = answers[_MIDDLE::-1].cumprod()[::-1]
        above = (1 - answers[_MIDDLE]) * answers[_MIDDLE + 1 :].cumprod()
        odds = log_odds(np.concatenate((below, 1 - above)))
        beyond = KNOTS - KNOTS.clip(_ODDS[0], _ODDS[-1])
        return np.asarray(1 / (1 + np.exp(-np.interp(KNOTS, _ODDS, odds) - beyond)))

    def learn(self, features: Features, pit: float) -> None:
        self._teach(_MIDDLE, features, pit <= 0.5)
        for edge in range(_MIDDLE - 1, -1, -1) if pit <= 0.5 else range(_MIDDLE + 1, len(_EDGES)):
            beyond = bool(pit <= _EDGES[edge]) == (pit <= 0.5)
            self._teach(edge, features, beyond)
            if not beyond:
                break

    def _teach(self, edge: int, features: Features, answer: bool) -> None:
        self._models[edge].learn_one(dict(features), answer if self._classifies else float(answer))
        self._seen[edge] += 1
