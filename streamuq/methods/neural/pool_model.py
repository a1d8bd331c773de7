"""What the streams of a pool teach together: two regressions, covariates' terms and the network."""

import numpy as np

from streamuq._stored import State, count
from streamuq._undo import UNRECORDED, Undo
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import network, samples, weights
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_kernels as kernels
from streamuq.methods.neural.given import feature_codes
from streamuq.methods.neural.packed import padded, require, unpacked
from streamuq.methods.neural.pool_layout import Arguments
from streamuq.methods.neural.vectors import Singles

_NO_FLOATS, _NO_SINGLES = np.empty(0), np.empty(0, np.float32)


class PoolModel:
    """What a pool has learned: its regressions, its covariates' terms and its network.

    It changes only by lessons: a basis with its rows of covariates, or a `correction`. A window
    that is alone has one of its own, which is not `is_shared`.
    """

    __slots__ = ("_learning", "_terms", "is_shared", "numbers", "samples", "weights")

    def __init__(self, is_shared: bool) -> None:
        self.is_shared, self.weights = is_shared, weights.LATEST
        self.numbers = p.first_numbers()
        # These are made when they are first written.
        self._terms, self.samples = _NO_FLOATS, _NO_FLOATS
        self._learning: Singles = _NO_SINGLES

    @property
    def capacity(self) -> int:
        """How many samples it may keep."""
        return p.SHARED_SAMPLES if self.is_shared else p.OWN_SAMPLES

    @property
    def pairs(self) -> int:
        """How many pairs it has learned."""
        return int(self.numbers[p.PAIRS])

    @property
    def arguments(self) -> Arguments:
        """The model's arrays for a kernel, which may write to them only after `reserve`."""
        arrays = self.numbers, self._terms, self.samples, self._learning
        return *arrays, weights.trained(self.weights), self.capacity, self.is_shared

    def reserve(self, pairs: int, has_terms: bool) -> None:
        """Make room for so many more pairs."""
        rows = min(self._taken + pairs, self.capacity)
        if rows * p.SAMPLE_FLOATS > len(self.samples):
            room = min(rows + rows // 4, self.capacity)
            self.samples = padded(self.samples, room * p.SAMPLE_FLOATS)
        if rows >= p.BATCH and not len(self._learning):
            self._learning = np.zeros(network.LEARNING, np.float32)
        if has_terms and not len(self._terms):
            self._terms = np.zeros(p.TERM_ROWS * p.TERM)

    def protect(self, undo: Undo) -> None:
        """Note all that it holds, before a kernel teaches it many pairs."""
        undo.attributes(self)
        self.numbers, self._terms = self.numbers.copy(), self._terms.copy()
        self.samples, self._learning = self.samples.copy(), self._learning.copy()

    def add(self, lesson: bytes, undo: Undo) -> None:
        """Learn a lesson: a basis with its rows of covariates, or a `correction`."""
        floats = np.frombuffer(lesson).copy()
        if len(floats) < b.FLOATS:
            self._correct(floats.tolist(), undo)
            return
        has_terms = len(floats) > b.FLOATS
        undo.attributes(self)
        self.reserve(1, has_terms)
        start = kernels.next_sample_start(self._taken, self.capacity)
        undo.arrays(self.numbers, self.samples[start : start + p.SAMPLE_FLOATS])
        if not (self._taken + 1) % samples.EVERY:
            undo.arrays(self._learning)
        if undo is UNRECORDED or not has_terms:
            kernels.share(self.arguments, floats)
            return
        undo.append((np.copyto, self._terms, before := self._terms.copy()))
        kernels.share(self.arguments, floats)
        # Many events may share one undo, so it keeps only the places whose bits have changed.
        changed = np.flatnonzero(self._terms.view(np.int64) != before.view(np.int64))
        undo[-1] = np.put, self._terms, changed, before[changed]

    def forget(self, stream: float) -> None:
        """Retract a stream's samples."""
        held = self.samples.reshape(-1, p.SAMPLE_FLOATS)[: self._taken]
        for row in np.flatnonzero(held[:, p.SAMPLE_STREAM] == stream):
            kernels.revise_sample(held[row], np.nan)

    def effect_sizes(self, feature: str) -> tuple[float, float]:
        """How far a feature has lately moved the centre, and the scale."""
        if not self.numbers[p.HAS_TERMS]:
            return 0.0, 0.0
        return max(kernels.effect_sizes(self._terms, code) for code in feature_codes(feature))

    def state(self) -> State:
        terms = self._terms.reshape(-1, p.TERM)
        used = np.flatnonzero(terms.any(axis=1))
        held = min(self._taken, self.capacity) * p.SAMPLE_FLOATS
        return {
            "weights": self.weights,
            "numbers": self.numbers.tobytes() if self.pairs else b"",
            "term_rows": used.tolist(),
            "terms": terms[used].tobytes(),
            "samples": self.samples[:held].tobytes(),
            "learning": self._learning.tobytes() if self.numbers[p.STEPS] else b"",
        }

    def restore(self, state: State) -> None:
        weights.trained(state["weights"])
        self.weights = state["weights"]
        if state["numbers"]:
            self._load(state)

    @property
    def _taken(self) -> int:
        return int(self.numbers[p.SAMPLES])

    def _load(self, state: State) -> None:
        numbers = self.numbers = unpacked(state["numbers"], len(self.numbers))
        require(all(0 <= numbers[place] < 2**53 for place in (p.PAIRS, p.SAMPLES, p.STEPS)))
        held = min(self._taken, self.capacity)
        self.samples = unpacked(state["samples"], held * p.SAMPLE_FLOATS)
        if numbers[p.STEPS]:
            self._learning = unpacked(state["learning"], network.LEARNING, np.float32)
        used = [count(row) for row in state["term_rows"]]
        self.reserve(0, bool(used or numbers[p.HAS_TERMS]))
        require(max(used, default=0) < p.TERM_ROWS)
        rows = unpacked(state["terms"], len(used) * p.TERM).reshape(-1, p.TERM)
        self._terms.reshape(-1, p.TERM)[used] = rows

    def _correct(self, lesson: list[float], undo: Undo) -> None:
        stream, horizon, ticket, outcome = lesson
        if (start := kernels.sample_start(self.arguments, stream, horizon, ticket)) >= 0:
            sample = self.samples[start : start + p.SAMPLE_FLOATS]
            undo.arrays(sample)
            kernels.revise_sample(sample, outcome)


def correction(stream: float, horizon: float, ticket: int, outcome: float) -> bytes:
    """The lesson that revises a pair, or with a NaN `outcome` retracts it."""
    return np.array([stream, horizon, ticket, outcome]).tobytes()
