"""Everything that can be set for a stream."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from functools import cached_property
from hashlib import blake2b
from typing import Any, Self

import numpy as np

from streamuq._checks import fraction, fractions, from_mapping, shown, text, whole
from streamuq._durations import duration
from streamuq.calibration.options import MAX_WINDOW, Options
from streamuq.calibration.support import BINARY
from streamuq.distributions.base import central_levels
from streamuq.errors import InputError
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.cases import SUMMARY_LEVELS


@dataclass
class Settings(Options):
    """A window's options, and the engine's own. docs/reference/settings.md describes them."""

    levels: tuple[float, ...] = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
    coverage: float = 0.9
    recent: int | None = None
    history: int = 5000
    remember: int = 1000
    max_waiting: int = 10_000
    max_waiting_forecasts: int | None = None
    max_wait: float | None = None
    max_streams: int = 1_000_000
    seed: int = 0
    pool: str | None = None
    alerts: AlertOptions = field(default_factory=AlertOptions)

    @classmethod
    def named(cls, values: Mapping[str, Any]) -> Self:
        return from_mapping(cls, "setting", values)

    @property
    def is_pooled(self) -> bool:
        return self.pool is not None

    @property
    def borrows(self) -> bool:
        """Whether a pool lends it errors. Under `neural`, a pool shares its model instead."""
        return self.is_pooled and not self.is_neural

    @property
    def pit_level(self) -> float | None:
        """The intervals' level if outcomes are whole, whose coverage only their PITs can judge."""
        return self.coverage if self.support else None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.levels = tuple(np.unique(fractions("levels", self.levels)).tolist())
        if not 1 <= len(self.levels) <= 1000:
            raise InputError(f"levels must list 1 to 1,000 fractions, got {len(self.levels)}")
        self.coverage = fraction("coverage", self.coverage)
        recent = min(self.window, 400) if self.recent is None else self.recent
        self.recent = self.recent_pairs = whole("recent", recent, 1, 5000)
        self.history = whole("history", self.history, 1, MAX_WINDOW)
        self.remember = whole("remember", self.remember, 1, 10 * MAX_WINDOW)
        self.remembered = max(self.window, self.remember)
        self.max_waiting = whole("max_waiting", self.max_waiting, 1, 10 * MAX_WINDOW)
        most = self.max_waiting_forecasts
        self.most_waiting_forecasts = whole(
            "max_waiting_forecasts", 10 * self.max_waiting if most is None else most, 1, 10**12
        )
        if self.max_wait is not None:
            self.max_wait = duration("max_wait", self.max_wait)
        self.max_streams = whole("max_streams", self.max_streams, 1, 10**9)
        self.seed = whole("seed", self.seed, 0, 2**63 - 1)
        # An empty name takes a pattern's streams out of the pool of the defaults.
        self.pool = None if self.pool in (None, "") else text("pool", self.pool)
        if self.support == BINARY or self.order:
            # A pool lends errors of point forecasts, for which these have no use.
            self.pool = None
        self.alerts = AlertOptions.of(self.alerts)

        central = central_levels(self.coverage)
        self.interval_levels: list[float] = central.tolist()
        # One search of the CDF serves the interval, the summary and the message.
        self.all_levels = np.concatenate((central, SUMMARY_LEVELS, self.levels))

    @cached_property
    def fingerprint(self) -> bytes:
        """A digest of all settings that concern a stream. `max_streams` is the core's."""
        # Stores hold fingerprints that were made without the later options.
        left_out = "max_streams", *self.later_defaults
        own = [getattr(self, each.name) for each in fields(self) if each.name not in left_out]
        return blake2b(repr(own).encode(errors="replace"), digest_size=8).digest()


class Profile:
    """Default settings, with overrides for the streams whose names match a pattern."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._base = dict(values)
        overrides = self._base.pop("streams", {})
        if not isinstance(overrides, Mapping) or not all(
            isinstance(pattern, str) and isinstance(override, Mapping)
            for pattern, override in overrides.items()
        ):
            raise InputError(f"streams must map name patterns to settings, got {shown(overrides)}")
        self.overrides = {pattern: dict(override) for pattern, override in overrides.items()}
        # All that it takes to build this profile again.
        self.values = self._base | {"streams": self.overrides}
        self._merged: dict[tuple[str, ...], Settings] = {}
        self.defaults = self._matching(())
        for pattern in self.overrides:
            self._matching((pattern,))

    def of(self, stream: str) -> Settings:
        """A stream's settings. Every pattern that matches applies, the later over the earlier."""
        if not self.overrides:
            return self.defaults
        return self._matching(
            tuple(p for p in self.overrides if p == stream or fnmatchcase(stream, p))
        )

    @property
    def has_pools(self) -> bool:
        return any(settings.pool for settings in self.known())

    @property
    def pooling(self) -> list[tuple[str | None, str | None]]:
        """All that decides which pool a stream is in."""
        tables = [(p, own["pool"] or None) for p, own in self.overrides.items() if "pool" in own]
        return [(None, self.defaults.pool), *tables] if self.has_pools else []

    def home(self, stream: str) -> str:
        """The name by which a stream is sharded. A pool's streams stay together."""
        try:
            return self.of(stream).pool or stream
        except InputError:
            return stream

    def known(self) -> list[Settings]:
        """The defaults, each pattern's settings, and the combinations met so far."""
        return list(self._merged.values())

    def _matching(self, patterns: tuple[str, ...]) -> Settings:
        if patterns not in self._merged:
            values = self._base
            for pattern in patterns:
                values = merged(values, self.overrides[pattern])
            self._merged[patterns] = Settings.named(values)
        return self._merged[patterns]


def merged(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """The `base` with the `override` on top. Maps within the two are merged too."""
    result = dict(base)
    for key, value in override.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both else value
    return result
