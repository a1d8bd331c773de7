"""Changes in a series' location or spread: raised quickly, then confirmed or dismissed."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import UNRECORDED, Undo
from streamuq.errors import StoreError
from streamuq.monitor import cusum

REFERENCE = 1024
# A raised change is on trial for this many values, and judged by the later half of them.
TRIAL = 100
# Fewer scores than this cannot tell a shift from a wider spread.
_LEAST_RUN = 12
_GLANCE = 25
_NO_VALUES, _NO_STATE = np.zeros(0), np.zeros(cusum.STATE_SIZE)
# Shared while the values have no room for a reference, without which nothing is bet.
_NO_BETS = np.zeros(cusum.BANK_SHAPE)


@dataclass
class Change:
    """A change in a series' location or spread.

    `shift` and `spread` are the mean and the root mean square of the normal scores.
    """

    kind: str  # "bias" or "spread"
    rising: bool
    onset: int  # the number of values before it
    evidence: float
    shift: float
    spread: float
    before: list[float]  # the mean and the standard deviation of the values
    after: list[float]
    verdict: str | None = None  # "confirmed" or "passed"

    @property
    def marked(self) -> bool:
        """Large enough to be news even on a stream that is known to be unsettled."""
        return abs(self.shift) > 1.25 if self.kind == "bias" else not 0.3 < self.spread < 2.5

    def is_like(self, other: "Change") -> bool:
        return (self.kind, self.rising) == (other.kind, other.rising)


@dataclass(slots=True)
class ChangeDetector:
    """Finds changes in a series, and puts each on trial.

    A change needs `evidence` (a log likelihood ratio) and a size that matters.

    Once one is confirmed, the values since its onset are the new normal. `values` always has room
    for one more, and no array is replaced once that is room for more than the `REFERENCE`.
    """

    evidence: float = 13.0
    min_shift: float = 0.5
    min_spread: float = 1.4
    values: Floats = field(default_factory=lambda: _NO_VALUES)
    state: Floats = field(default_factory=lambda: _NO_STATE)
    bank: Floats = field(default_factory=lambda: _NO_BETS)
    on_trial: Change | None = None
    frozen_at: int = 0  # during a trial, the values before this count are the reference
    trial_scores: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        """The kernel trusts these arrays, and they may have come from a file."""
        shapes = self.values.ndim, self.state.shape, self.bank.shape
        fitting = shapes == (1, _NO_STATE.shape, _NO_BETS.shape)
        if not (
            fitting
            and 0 <= self.state[cusum.HELD] <= min(len(self.values), REFERENCE)
            and self.frozen_at <= self.seen
        ):
            raise StoreError("a stored drift detector has the wrong shape")
        self.state = self.state.copy()
        self._enlarge()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():
            setattr(self, name, value)
        self.__post_init__()

    @property
    def held(self) -> Floats:
        return self.values[: int(self.state[cusum.HELD])]

    @property
    def seen(self) -> int:
        return int(self.state[cusum.SEEN])

    @property
    def inflation(self) -> float:
        """How many times the variance of a long mean is that of independent values."""
        rho = max(float(self.state[cusum.CORRELATION]), 0.0)
        return (1 + rho) / (1 - rho)

    def update(self, value: float, undo: Undo = UNRECORDED) -> Change | None:
        """Take a value. Return a change when it is raised, and again when it gets its verdict."""
        undo.arrays(self.state, self.bank)
        age = self.seen - self.frozen_at if self.on_trial else 0
        strongest = cusum.observe(self.values, self.state, self.bank, value, age)
        is_full = self.state.item(cusum.HELD) == len(self.values)
        return self.attend(undo) if self.on_trial or is_full or strongest >= self.evidence else None

    def attend(self, undo: Undo) -> Change | None:
        """The rest of `update`, for a value that was on trial, filled `values` or gave evidence."""
        undo.attributes(self)
        if len(self.held) > REFERENCE:
            self._keep_last(REFERENCE - REFERENCE // 16 + 1, undo)
        elif len(self.held) == len(self.values):
            self._enlarge()
        if (change := self.on_trial) is None:
            return self._raise()
        undo.attributes(change)
        self.trial_scores = [*self.trial_scores, self.state.item(cusum.PREVIOUS)]
        if len(self.trial_scores) == TRIAL:
            return self._judge(change, undo)
        return None if len(self.trial_scores) % _GLANCE else self._overtake(change)

    def _enlarge(self) -> None:
        held = self.held
        self.values = np.zeros(min(len(held) + len(held) // 4 + 8, REFERENCE + 1))
        self.values[: len(held)] = held
        bets = len(self.values) > cusum.LEAST_REFERENCE
        self.bank = self.bank.copy() if bets else _NO_BETS

    def _keep_last(self, count: int, undo: Undo) -> None:
        undo.arrays(self.values)
        kept = self.held[-count:]
        self.values[: len(kept)], self.state[cusum.HELD] = kept, len(kept)

    def _overtake(self, change: Change) -> Change | None:
        """Put a marked shift of another kind on trial in place of this change, and return it."""
        scores = np.array(self.trial_scores[-_GLANCE:])
        new = self._sized(change.evidence, _GLANCE, float(scores.mean()), float((scores**2).mean()))
        overdue = self.seen - self.frozen_at > REFERENCE // 2
        if overdue or not (new and new.marked and new.kind == "bias") or new.is_like(change):
            return None
        new.before, self.on_trial, self.trial_scores = change.before, new, []
        return new

    def _raise(self) -> Change | None:
        for strength, evidence, length, total, squares in sorted(self.bank.tolist(), reverse=True):
            if strength < self.evidence or length < _LEAST_RUN:
                break
            # Errors that have shrunk do no harm, and can wait for more evidence.
            if squares > length / 2 or evidence >= 1.75 * self.evidence:
                self.on_trial = self._sized(evidence, int(length), total / length, squares / length)
                if self.on_trial:
                    self.frozen_at = self.on_trial.onset
                    return self.on_trial
        return None

    def _sized(self, evidence: float, age: int, shift: float, square: float) -> Change | None:
        """The change that scores with these moments show, if it is large enough to matter."""
        spread, scatter = math.sqrt(square), math.sqrt(max(square - shift**2, 1e-9))
        # A wider spread also moves a short mean, so a shift must stand out from the scatter.
        if abs(shift) >= max(self.min_shift, scatter * min(3.5 / math.sqrt(age), 1.0)):
            kind, rising = "bias", shift > 0
        elif not 1 / self.min_spread < spread < self.min_spread:
            kind, rising = "spread", spread > 1
        else:
            return None
        held = self.held
        before, after = ([float(v.mean()), float(v.std())] for v in (held[:-age], held[-age:]))
        return Change(kind, rising, self.seen - age, evidence, shift, spread, before, after)

    def _judge(self, change: Change, undo: Undo) -> Change:
        """Confirm what has lasted. The change is named anew if the first sight misjudged it."""
        scores = np.array(self.trial_scores[TRIAL // 2 :])
        age, shift, square = self.seen - change.onset, float(scores.mean()), float(scores.var())
        if change.kind == "bias":
            lasted = (shift if change.rising else -shift) > 0.6 * self.min_shift
        else:
            ratio = square if change.rising else 1 / max(square, 1e-9)
            lasted = ratio > self.min_spread
        now = self._sized(change.evidence, len(scores), shift, square + shift**2)
        if now and now.marked and not now.is_like(change) and not lasted:
            now.onset, now.before = change.onset, change.before
            change, lasted = now, True
        change.verdict = "confirmed" if lasted else "passed"
        if lasted:
            self._keep_last(age, undo)
        self.on_trial, self.trial_scores = None, []
        self.bank[:] = 0
        cusum.drop_recent_blocks(self.state)
        return change
