"""Two 3 x 3 convolutions with a rectifier between them, on a grid that wraps around."""

import numpy as np

from simulators.generators.streams import Floats, Random

_SHIFTS = [(north, east) for north in (-1, 0, 1) for east in (-1, 0, 1)]


def _patches(fields: Floats) -> Floats:
    """From (days, north, east, channels) to each point's neighbourhood, and a 1 for the bias."""
    shifted = [np.roll(fields, shift, axis=(1, 2)) for shift in _SHIFTS]
    return np.concatenate([*shifted, np.ones_like(fields[..., :1])], axis=-1)


class Network:
    def __init__(self, rng: Random, channels: int = 6) -> None:
        self._first = rng.normal(0, 0.3, (len(_SHIFTS) + 1, channels))
        self._second = rng.normal(0, 0.05, len(_SHIFTS) * channels + 1)

    def predict(self, fields: Floats) -> Floats:
        return _patches(np.maximum(_patches(fields[..., None]) @ self._first, 0)) @ self._second

    def train(self, fields: Floats, targets: Floats, steps: int, rng: Random) -> None:
        """Gradient descent with momentum on the squared error."""
        speeds = [np.zeros_like(self._first), np.zeros_like(self._second)]
        for _ in range(steps):
            days = rng.integers(len(fields), size=8)
            gradients = self._gradients(fields[days], targets[days])
            speeds = [0.9 * v - 0.01 * g for v, g in zip(speeds, gradients, strict=True)]
            self._first, self._second = self._first + speeds[0], self._second + speeds[1]

    def _gradients(self, fields: Floats, targets: Floats) -> tuple[Floats, Floats]:
        inputs = _patches(fields[..., None])
        hidden = np.maximum(inputs @ self._first, 0)
        around = _patches(hidden)
        errors = (around @ self._second - targets) / targets.size
        back = np.stack([np.roll(errors, (-n, -e), axis=(1, 2)) for n, e in _SHIFTS], axis=-1)
        blame = back @ self._second[:-1].reshape(len(_SHIFTS), -1) * (hidden > 0)
        over_points = ([0, 1, 2], [0, 1, 2])
        return np.tensordot(inputs, blame, over_points), np.tensordot(around, errors, over_points)
