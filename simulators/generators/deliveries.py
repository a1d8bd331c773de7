"""Delivery times with features, in which one segment can go wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamuq._checks import Bools, Floats

_VEHICLES = np.array(["bike", "car", "scooter"])


@dataclass
class Deliveries:
    """Each order's forecast and outcome in minutes, its errors' usual size, and its features."""

    forecasts: Floats
    outcomes: Floats
    deviations: Floats
    features: dict[str, Any]

    def shift(self, orders: Bools, deviations: float) -> None:
        """Let these orders take longer than forecast, by so many of their own deviations."""
        self.outcomes = self.outcomes + orders * deviations * self.deviations

    def events(self, lateness: int = 0, seed: int = 0) -> Iterator[dict[str, Any]]:
        """Each outcome comes up to `lateness` orders after its forecast, so they change order."""
        size = len(self.forecasts)
        due = np.arange(size) + np.random.default_rng(seed).integers(0, lateness + 1, size) + 0.5
        columns = (np.asarray(values).tolist() for values in self.features.values())
        features = [
            dict(zip(self.features, row, strict=True)) for row in zip(*columns, strict=True)
        ]
        for place in np.append(np.arange(size), due).argsort(kind="stable").tolist():
            event = {"stream": "eta", "id": (id := place % size)}
            if place < size:
                forecast = self.forecasts.item(id)
                yield event | {"type": "forecast", "value": forecast, "features": features[id]}
            else:
                yield event | {"type": "outcome", "value": self.outcomes.item(id)}


def deliveries(
    seed: int, size: int, cities: int = 5, share: float = 0.1, noise: str = "normal"
) -> Deliveries:
    """The city `D` has this `share` of the orders, and the others have the rest alike.

    Each city has a bias and a spread of its own. `noise` is `normal`, `skewed`, `heavy` or `runs`.
    """
    rng = np.random.default_rng(seed)
    city = np.where(rng.random(size) < share, 0, rng.integers(1, cities, size))
    biases, spreads = rng.normal(0, 1, cities), 3 * rng.lognormal(0, 0.25, cities)
    distance = rng.gamma(4, 1, size)
    forecasts = 15 + 3 * distance
    features = {
        "city": np.array(["D", *(f"c{code}" for code in range(1, cities))])[city],
        "distance": distance,
        "hour": np.arange(size) // 7 % 24,
        "rain": rng.random(size) < 0.2,
        "vehicle": _VEHICLES[rng.integers(0, 3, size)],
    }
    errors = biases[city] + spreads[city] * _noise(noise, rng, size)
    return Deliveries(forecasts, forecasts + errors, spreads[city], features)


def _noise(kind: str, rng: np.random.Generator, size: int) -> Floats:
    if kind == "skewed":
        return (rng.gamma(2, 1, size) - 2) / 2**0.5
    if kind == "heavy":
        return rng.standard_t(3, size) / 3**0.5
    values = rng.normal(0, 1, size)
    if kind == "runs":
        for index in range(1, size):
            values[index] = 0.8 * values[index - 1] + 0.6 * values[index]
    return values
