"""streamuq's change detector behind river's interface."""

from river import base

from streamuq._checks import finite, positive
from streamuq._concurrency import Locked
from streamuq._undo import Undo, atomically
from streamuq.errors import InputError
from streamuq.monitor.changes import Change, ChangeDetector


class DriftDetector(Locked, base.DriftDetector):
    """Detects a change in the location or the spread of a series, such as a model's errors.

    `drift_detected` is true for the one update that raises a change. The detector then judges
    the change over 100 more values, and takes the new level as normal if it has lasted.

    Parameters
    ----------
    evidence
        The log likelihood ratio that a change needs. More means later and fewer alarms.
    min_shift
        The least shift that matters, in standard deviations of the normal scores.
    min_spread
        The least factor, above 1, by which the spread must grow or shrink.

    Attributes
    ----------
    change
        The latest change, with its `kind`, `onset` and `verdict`; None before the first.

    Examples
    --------
    >>> import random
    >>> rng, detector, alarms = random.Random(0), DriftDetector(), []
    >>> for step in range(700):
    ...     detector.update(rng.gauss(2 * (step >= 500), 1))
    ...     if detector.drift_detected:
    ...         alarms.append(step)
    >>> 500 < alarms[0] < 530, detector.change.kind
    (True, 'bias')
    """

    def __init__(
        self, evidence: float = 13.0, min_shift: float = 0.5, min_spread: float = 1.4
    ) -> None:
        super().__init__()
        self.evidence = positive("evidence", evidence)
        self.min_shift = positive("min_shift", min_shift)
        self.min_spread = finite("min_spread", min_spread)
        if self.min_spread <= 1:
            raise InputError(f"min_spread must be above 1, got {self.min_spread:g}")
        self.change: Change | None = None
        self._detector = ChangeDetector(self.evidence, self.min_shift, self.min_spread)

    def update(self, x: float) -> None:
        with self._lock:
            atomically(self._update, finite("x", x))

    def _update(self, value: float, undo: Undo) -> None:
        undo.attributes(self)
        change = self._detector.update(value, undo)
        # A change comes back a second time with its verdict, which is no new drift.
        self._drift_detected = change is not None and change.verdict is None
        self.change = change or self.change
