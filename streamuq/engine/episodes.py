"""Alert episodes: each fires once and resolves once, however many horizons share it."""

from dataclasses import dataclass, field
from typing import Any

from streamuq.engine.events import Horizon, Message
from streamuq.monitor.findings import Finding

# Where a finding comes from: a horizon, and "watch", "silence" or a rule's name there.
Source = tuple[Horizon, str]
_ENDINGS = {
    "recovered": "The stream is back to normal.",
    "adapted": "The change has lasted, and is now taken as normal.",
    "superseded": "A newer alert describes the stream better.",
}


@dataclass
class Episode:
    firing: Message
    findings: dict[Source, Finding] = field(default_factory=dict)


class Episodes:
    def __init__(self) -> None:
        self.open: dict[tuple[str, str | None], Episode] = {}
        self._told: dict[Source, Finding] = {}

    def told(self, source: Source) -> Finding | None:
        return self._told.get(source)

    def release(self, source: Source, reason: str) -> Message | None:
        """Withdraw a source's finding. Returns a `resolved` message if it was the last."""
        finding = self._told.pop(source, None)
        if finding is None:
            return None
        key = finding.kind, finding.detail
        episode = self.open[key]
        del episode.findings[source]
        if episode.findings:
            return None
        del self.open[key]
        reason = finding.ended or reason
        return episode.firing | {"state": "resolved", "reason": reason, "message": _ENDINGS[reason]}

    def hold(self, source: Source, finding: Finding, firing: dict[str, Any]) -> Message | None:
        """Add a source's finding. Returns `firing` if it opens an episode."""
        self._told[source] = finding
        episode = self.open.setdefault((finding.kind, finding.detail), Episode(firing))
        episode.findings[source] = finding
        return firing if episode.firing is firing else None
