"""What the streams of a pool teach together: two regressions, covariates' terms and the network."""

import numpy as np

from streamuq._checks import Floats
from streamuq.methods.neural import network, weights
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural.vectors import Singles

_NO_FLOATS, _NO_SINGLES = np.empty(0), np.empty(0, np.float32)
Arguments = tuple[Floats, Floats, Floats, Singles, Singles, int, bool]


class PoolModel:
    def __init__(self, is_shared: bool) -> None:
        self.is_shared, self.weights = is_shared, weights.LATEST
        self.capacity = p.SHARED_SAMPLES if is_shared else p.OWN_SAMPLES
        self.numbers = p.first_numbers()
        self.terms, self.samples, self.learning = _NO_FLOATS, _NO_FLOATS, _NO_SINGLES

    @property
    def arguments(self) -> Arguments:
        arrays = self.numbers, self.terms, self.samples, self.learning
        return *arrays, weights.trained(self.weights), self.capacity, self.is_shared

    def reserve(self, cases: int, has_terms: bool) -> None:
        rows = min(int(self.numbers[p.SAMPLES]) + cases, self.capacity)
        if rows * p.SAMPLE_FLOATS > len(self.samples):
            larger = np.zeros(min(rows + rows // 4, self.capacity) * p.SAMPLE_FLOATS)
            larger[: len(self.samples)] = self.samples
            self.samples = larger
        if rows >= p.BATCH and not len(self.learning):
            self.learning = np.zeros(network.LEARNING, np.float32)
        if has_terms and not len(self.terms):
            self.terms = np.zeros(p.TERM_ROWS * p.TERM)
