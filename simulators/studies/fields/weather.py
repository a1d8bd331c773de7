"""Invented weather: moisture drifts east, and rains most on a mountain."""

import numpy as np
from scipy.ndimage import gaussian_filter

from simulators.generators.streams import Floats, Random


def moisture_and_rain(days: int, shape: tuple[int, int], rng: Random) -> tuple[Floats, Floats]:
    """Each day's moisture, and the next day's rain."""
    north, east = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    moisture = gaussian_filter(rng.normal(size=(days, *shape)), (0, 1.5, 1.5), mode="wrap")
    moisture /= moisture.std()
    mountain = 1 + 2 * np.exp(-((north - 0.6) ** 2 + (east - 0.3) ** 2) / 0.04)
    # Showers make the east harder to predict.
    showers = (0.2 + 0.9 * east) * rng.normal(size=moisture.shape)
    return moisture, mountain * np.maximum(np.roll(moisture, 1, axis=2) + showers, 0)
