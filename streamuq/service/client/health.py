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
ALERTING, MUTED, HEALTHY, WARMING_UP = range(4)
# One of those four, the place of the worst alert's kind, and minus its severity. Lower is worse.
Rank = tuple[int, int, float]


def place_of(kind: str) -> int:
    """Lower is more serious."""
    return _PLACES.get(kind, len(_KINDS))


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
        ]
        return min(ranks, default=(HEALTHY, 0, 0.0))
