"""A logistic regression that starts from the forecast as it is, and learns one pair at a time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, table
from streamuq._undo import Undo

# Beyond so many terms, new members and categories are passed over.
MOST_TERMS = 200
# The prior's standard deviations: of the intercept, the slope, a member's and a feature's weight.
_INTERCEPT, _SLOPE, _MEMBER, _FEATURE = 0.4, 0.25, 0.2, 0.3
# Each pair moves the weights' covariance this far back to the prior's, so that they can drift.
_FORGETTING = 2e-5
_LEAST, _FURTHEST_MEMBER, _FURTHEST_FEATURE = 1e-6, 3.0, 4.0
# A feature's count, mean and sum of squared deviations, before it has come.
_NO_MOMENTS = 0.0, 0.0, 0.0


class Given(NamedTuple):
    """A probability, with those of its members and with its features."""

    forecast: float
    members: Mapping[str, float]
    features: Mapping[str, float | str]


def _log_odds(probability: float) -> float:
    probability = min(max(probability, _LEAST), 1 - _LEAST)
    return math.log(probability / (1 - probability))


def _probability(log_odds: float) -> float:
    return 1 / (1 + math.exp(-max(log_odds, -700.0)))


def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def _step(log_odds: float, variance: float, outcome: float) -> float:
    """The error that is left after the update which it causes. A surprise cannot overshoot."""
    low, high = outcome - 1, outcome
    for _ in range(40):
        error = (low + high) / 2
        if error > outcome - _probability(log_odds + variance * error):
            high = error
        else:
            low = error
    return (low + high) / 2


class OnlineLogistic:
    """Corrects a forecast's log odds by weighted terms, whose weights have a normal posterior.

    The terms are a constant, the log odds themselves, each member's distance from them, each
    standardised number and each category. Learning replaces the arrays and never changes them.
    """

    __slots__ = ("_covariance", "_moments", "_places", "_prior", "_weights")

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._weights, self._prior, self._covariance = np.empty(0), np.empty(0), np.empty((0, 0))
        # Of each numeric feature: its count, its mean and its sum of squared deviations.
        self._moments: dict[str, list[float]] = {}

    def predict(self, given: Given) -> float:
        shift = float(self._weights @ self._vector(self._terms(given)))
        return _probability(_log_odds(given.forecast) + shift) if shift else given.forecast

    def learn(self, given: Given, outcome: float, undo: Undo) -> None:
        undo.attributes(self)
        terms = self._terms(given)
        self._admit(terms)
        vector = self._vector(terms)
        gains = self._covariance @ vector
        variance = float(gains @ vector)
        log_odds = _log_odds(given.forecast) + float(self._weights @ vector)
        error = _step(log_odds, variance, outcome)
        information = abs(error) * (1 - abs(error))
        learned = np.outer(gains, gains) * (information / (1 + information * variance))
        self._weights = self._weights + gains * error
        kept = (1 - _FORGETTING) * (self._covariance - learned)
        self._covariance = kept + np.diag(_FORGETTING * self._prior)
        self._note_numbers(given.features)

    def member_weights(self) -> dict[str, float]:
        """How far each member's log odds count, beyond its share in the members' mean."""
        own = {name: place for name, place in self._places.items() if name.startswith("member ")}
        return {name.removeprefix("member "): self._weights.item(k) for name, k in own.items()}

    def state(self) -> State:
        return {
            "names": [*self._places],
            "weights": np.column_stack((self._weights, self._prior, self._covariance)),
            "moments": [*map(list, self._moments.items())],
        }

    def restore(self, state: State) -> None:
        self._places = {name: place for place, name in enumerate(state["names"])}
        size = len(self._places)
        stored = table(state["weights"], size + 2, size + 2).reshape(size, size + 2)
        self._weights, self._prior = stored[:, 0].copy(), stored[:, 1].copy()
        self._covariance, self._moments = stored[:, 2:].copy(), dict(state["moments"])

    def _terms(self, given: Given) -> dict[str, tuple[float, float]]:
        """Each term's value and the standard deviation of its weight's prior, by name."""
        own = _log_odds(given.forecast)
        terms = {"constant": (1.0, _INTERCEPT), "forecast": (own, _SLOPE)}
        for name, member in given.members.items():
            terms[f"member {name}"] = _clipped(_log_odds(member) - own, _FURTHEST_MEMBER), _MEMBER
        for name, value in given.features.items():
            if isinstance(value, str):
                terms[f"category {name!r} {value}"] = 1.0, _FEATURE
                continue
            count, mean, squares = self._moments.get(name, _NO_MOMENTS)
            if squares > 0:
                standard = (value - mean) / math.sqrt(squares / count)
                terms[f"number {name}"] = _clipped(standard, _FURTHEST_FEATURE), _FEATURE
        return terms

    def _vector(self, terms: dict[str, tuple[float, float]]) -> Floats:
        vector = np.zeros(len(self._places))
        for name, (value, _) in terms.items():
            if (place := self._places.get(name)) is not None:
                vector[place] = value
        return vector

    def _admit(self, terms: dict[str, tuple[float, float]]) -> None:
        """Give new terms a weight of 0 with its prior, as far as there is room."""
        size = len(self._places)
        if new := [name for name in terms if name not in self._places][: MOST_TERMS - size]:
            self._places = self._places | {name: size + k for k, name in enumerate(new)}
            self._weights = np.append(self._weights, np.zeros(len(new)))
            self._prior = np.append(self._prior, [terms[name][1] ** 2 for name in new])
            covariance = np.diag(self._prior)
            covariance[:size, :size] = self._covariance
            self._covariance = covariance

    def _note_numbers(self, features: Mapping[str, float | str]) -> None:
        moments = dict(self._moments)
        for name, value in features.items():
            if not isinstance(value, str) and (name in moments or len(moments) < MOST_TERMS):
                count, mean, squares = moments.get(name, _NO_MOMENTS)
                new_mean = mean + (value - mean) / (count + 1)
                moments[name] = [count + 1, new_mean, squares + (value - mean) * (value - new_mean)]
        self._moments = moments
