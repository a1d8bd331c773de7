"""What raises alerts, and how readily."""

from dataclasses import dataclass
from typing import Any, Self

from streamuq._checks import fraction, from_mapping, one_of, positive, shown, text
from streamuq._durations import duration
from streamuq.errors import InputError
from streamuq.monitor.rules import Rule

_KINDS_OF_FORMAT_2 = (
    *("bias", "spread", "calibration", "discrimination", "extrapolation", "silence", "bad_data"),
)
KINDS = (*_KINDS_OF_FORMAT_2, "segment", "pool", "challenger")


@dataclass
class AlertOptions:
    """Which alerts a stream raises, and how readily. docs/guides/alerts.md describes the fields."""

    kinds: tuple[str, ...] = KINDS
    evidence: float = 13.0
    min_shift: float = 0.5
    min_spread: float = 1.4
    miss_ratio: float = 2.5
    lost_share: float = 0.5
    thick: float = 0.5
    silence: float | None = None
    forget: bool = False
    rules: tuple[Rule, ...] = ()
    champion: str | None = None

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if isinstance(value, bool):
            return cls(KINDS if value else ())
        return from_mapping(cls, "alerts setting", value)

    def __repr__(self) -> str:
        """The fields as stored fingerprints have them, where the defaults must not change."""
        shown_as = {KINDS: _KINDS_OF_FORMAT_2, _KINDS_OF_FORMAT_2: (*_KINDS_OF_FORMAT_2, ...)}
        values = vars(self) | {"kinds": shown_as.get(self.kinds, self.kinds)}
        if self.champion is None:
            del values["champion"]
        return f"AlertOptions({', '.join(f'{name}={own!r}' for name, own in values.items())})"

    def __post_init__(self) -> None:
        self.kinds = tuple(
            one_of("alert kind", kind, KINDS) for kind in _listed("kinds", self.kinds)
        )
        for name in ("evidence", "min_shift", "min_spread", "miss_ratio"):
            setattr(self, name, positive(f"alerts.{name}", getattr(self, name)))
        if min(self.min_spread, self.miss_ratio) <= 1:
            raise InputError("alerts.min_spread and alerts.miss_ratio are ratios above 1")
        self.lost_share = fraction("alerts.lost_share", self.lost_share)
        self.thick = fraction("alerts.thick", self.thick)
        if self.silence is not None:
            self.silence = duration("alerts.silence", self.silence)
        if not isinstance(self.forget, bool):
            raise InputError(f"alerts.forget must be true or false, got {shown(self.forget)}")
        self.rules = tuple(from_mapping(Rule, "rule key", r) for r in _listed("rules", self.rules))
        if len({rule.name for rule in self.rules}) < len(self.rules):
            raise InputError("each alert rule needs a name of its own")
        if self.champion is not None:
            self.champion = text("alerts.champion", self.champion)


def _listed(name: str, values: Any) -> list[Any]:
    if not isinstance(values, list | tuple | set):
        raise InputError(f"alerts.{name} must be a list, got {shown(values)}")
    return list(values)
