"""A multilayer perceptron with ReLU units, trained by Adam."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from simulators.studies.networks.scenario import Floats

# From outputs and outcomes to the mean loss and its gradient in the outputs.
Loss = Callable[[Floats, Floats], tuple[float, Floats]]
BATCH = 64


class Perceptron:
    def __init__(self, sizes: Sequence[int], rng: np.random.Generator) -> None:
        self._rng = rng
        shapes = list(pairwise(sizes))
        # The layers are views of one vector, so that Adam updates them all at once.
        ends = np.cumsum([(rows + 1) * columns for rows, columns in shapes])
        self.parameters: Floats = np.zeros(ends[-1])
        self._layers: list[tuple[Floats, Floats]] = []
        parts = np.split(self.parameters, ends[:-1])
        for part, (rows, columns) in zip(parts, shapes, strict=True):
            block = part.reshape(rows + 1, columns)
            block[:-1] = rng.normal(0, np.sqrt(2 / (rows + columns)), (rows, columns))
            self._layers.append((block[:-1], block[-1]))

    def _activations(self, x: Floats) -> list[Floats]:
        values = [x]
        for weights, bias in self._layers[:-1]:
            values.append(np.maximum(values[-1] @ weights + bias, 0))
        weights, bias = self._layers[-1]
        return [*values, values[-1] @ weights + bias]

    def __call__(self, x: Floats) -> Floats:
        return self._activations(x)[-1]

    def gradient(self, loss: Loss, x: Floats, y: Floats) -> Floats:
        """The gradient of the mean loss, laid out like `parameters`."""
        *inputs, outputs = self._activations(x)
        slope = loss(outputs, y)[1]
        parts: list[Floats] = []
        for (weights, _), values in zip(self._layers[::-1], inputs[::-1], strict=True):
            parts += [slope.sum(axis=0), (values.T @ slope).ravel()]
            slope = slope @ weights.T * (values > 0)
        return np.concatenate(parts[::-1])

    def train(self, loss: Loss, x: Floats, y: Floats, epochs: int, rate: float) -> None:
        first, second = np.zeros((2, len(self.parameters)))
        step = 0
        for _ in range(epochs):
            order = self._rng.permutation(len(y))
            for start in range(0, len(y), BATCH):
                rows = order[start : start + BATCH]
                gradient = self.gradient(loss, x[rows], y[rows])
                step += 1
                first += 0.1 * (gradient - first)
                second += 0.001 * (gradient**2 - second)
                size = np.sqrt(second / (1 - 0.999**step)) + 1e-8
                self.parameters -= rate / (1 - 0.9**step) * first / size
