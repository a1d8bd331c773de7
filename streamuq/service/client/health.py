"""The order in which `watch` and the dashboard show streams, and which alerts are muted."""

from collections.abc import Iterable

from streamuq.service.client.patterns import Patterns
from streamuq.service.protocol.wire import Message

# What spoils or stops all learning comes first, then drift in the order in which it is reported.
_KINDS = (
    *("bad_data", "silence", "discrimination", "pool", "segment", "bias", "spread"),
    *("extrapolation", "calibration", "rule", "challenger"),
)
_PLACES = {kind: place for place, kind in enumerate(_KINDS)}
# These kinds tell of no fault, and leave a stream's health as it is.
NEWS = frozenset({"challenger"})
# From so many recent scores on, a skill below this means that the bare forecasts would serve
# clearly better. A young stream gets more room, since its first predictions knew next to nothing.
_LEAST_SKILLS = (20, -0.5), (200, -0.1)
ALERTING, MUTED, UNSKILLED, HEALTHY, WARMING_UP = STATES = range(5)
# One of those states, the place of the worst alert's kind, and minus its severity. Lower is worse.
Rank = tuple[int, int, float]


def place_of(kind: str) -> int:
    """Lower is more serious."""
    return _PLACES.get(kind, len(_KINDS))


def lacks_skill(stats: Message) -> bool:
    """Whether a warm window's predictions score clearly worse than its point forecasts."""
    recent = stats["recent"]
    if stats["warming_up"] or recent["skill"] is None:
        return False
    # The summary of an idle stream does not say how many of its pairs were scored.
    scored = recent.get("scored", stats.get("pairs", 0))
    return any(scored >= enough and recent["skill"] < least for enough, least in _LEAST_SKILLS)


class Mutes:
    """Those of a `status` reply. An older service sends none."""

    def __init__(self, listed: Iterable[Message] | None = None) -> None:
        self.listed = list(listed or ())
        self._patterns = [Patterns([mute["pattern"]]) for mute in self.listed]
        self._any = Patterns(mute["pattern"] for mute in self.listed)

    def of(self, stream: str) -> list[Message]:
        if not self._any.match(stream):
            return []
        both = zip(self.listed, self._patterns, strict=True)
        return [mute for mute, pattern in both if pattern.match(stream)]

    def cover(self, stream: str, kind: str) -> bool:
        return any(mute["kinds"] is None or kind in mute["kinds"] for mute in self.of(stream))

    def rank(self, stream: str, alerts: Iterable[tuple[str, float]]) -> Rank:
        """`alerts` are the kind and the severity of each open one."""
        ranks = [
            (MUTED if self.cover(stream, kind) else ALERTING, place_of(kind), -severity)
            for kind, severity in alerts
            if kind not in NEWS
        ]
        return min(ranks, default=(HEALTHY, 0, 0.0))
