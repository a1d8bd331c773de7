"""Everything that can be set for a stream."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from streamuq._checks import duration, fraction, fractions, one_of, whole
from streamuq.distributions.base import central_levels
from streamuq.errors import InputError
from streamuq.methods.options import MAX_WINDOW, Options
from streamuq.monitor.cases import SUMMARY_LEVELS


@dataclass
class Settings(Options):
    """A window's options, and the engine's own. docs/settings.md describes them."""

    levels: tuple[float, ...] = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
    coverage: float = 0.9
    recent: int | None = None
    history: int = 5000
    remember: int = 1000
    max_waiting: int = 10_000
    max_wait: float | None = None
    seed: int = 0

    @classmethod
    def named(cls, values: Mapping[str, Any]) -> Self:
        for name in values:
            one_of("setting", name, [field.name for field in fields(cls)])
        return cls(**values)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.levels = tuple(np.unique(fractions("levels", self.levels)).tolist())
        if not 1 <= len(self.levels) <= 1000:
            raise InputError(f"levels must list 1 to 1,000 fractions, got {len(self.levels)}")
        self.coverage = fraction("coverage", self.coverage)
        recent = min(self.window, 500) if self.recent is None else self.recent
        self.recent = self.recent_pairs = whole("recent", recent, 1, 5000)
        self.history = whole("history", self.history, 1, MAX_WINDOW)
        self.remember = whole("remember", self.remember, 1, 10 * MAX_WINDOW)
        self.max_waiting = whole("max_waiting", self.max_waiting, 1, 10 * MAX_WINDOW)
        if self.max_wait is not None:
            self.max_wait = duration("max_wait", self.max_wait)
        self.seed = whole("seed", self.seed, 0, 2**63 - 1)

        central = central_levels(self.coverage)
        self.interval_levels: list[float] = central.tolist()
        # One search of the CDF serves the interval, the summary and the message.
        self.all_levels = np.concatenate((central, SUMMARY_LEVELS, self.levels))
