"""Users' threshold rules on the figures of a `stats` message."""

from dataclasses import dataclass
from typing import Any

from streamuq._checks import finite, shown, whole
from streamuq.errors import InputError
from streamuq.monitor import stats_paths
from streamuq.monitor.findings import Finding


@dataclass
class Rule:
    """A bound on one number in `stats`, beyond which an alert fires."""

    statistic: str = ""
    above: float | None = None
    below: float | None = None
    name: str = ""
    min_pairs: int | None = None

    def __post_init__(self) -> None:
        self.statistic = stats_paths.checked(self.statistic)
        if self.above is None and self.below is None:
            raise InputError(f"the rule on {self.statistic} needs `above` or `below`")
        self.above = None if self.above is None else finite("above", self.above)
        self.below = None if self.below is None else finite("below", self.below)
        if not isinstance(self.name, str):
            raise InputError(f"a rule's name must be text, got {shown(self.name)}")
        self.name = self.name or self.statistic
        if self.min_pairs is None:
            self.min_pairs = 0 if self.statistic in stats_paths.STATUS else 100
        self.min_pairs = whole("min_pairs", self.min_pairs, 0, 10**9)

    @property
    def costly(self) -> bool:
        return self.statistic in stats_paths.COSTLY

    @property
    def is_on_segment(self) -> bool:
        return self.statistic.startswith("segments.")

    def check(self, stats: dict[str, Any], ticket: int) -> Finding | None:
        value = stats_paths.number_at(stats, self.statistic)
        if value is None or stats["pairs"] < self.min_pairs:
            return None
        if self.above is not None and value > self.above:
            side, limit = "above", self.above
        elif self.below is not None and value < self.below:
            side, limit = "below", self.below
        else:
            return None
        return Finding(
            "rule",
            self.name,
            ticket,
            {"statistic": self.statistic, "value": value, side: limit},
            f"{self.statistic} is {value:.4g}, {side} your limit of {limit:g}. "
            "Look at the stream's statistics.",
        )
