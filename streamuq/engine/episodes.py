"""Alert episodes: each fires once and resolves once, however many horizons share it."""

from dataclasses import asdict, dataclass, field
from typing import Any

from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.engine.events import Horizon, Message
from streamuq.monitor.findings import Finding
from streamuq.monitor.segments.conditions import described

# Where a finding comes from: a horizon, and there "watch", "silence", "bad_data", or a name that
# begins with its kind, as a rule's or a segment's does.
Source = tuple[Horizon, str]
_NONE: dict[Any, Any] = {}
_ENDINGS = {
    "recovered": "The stream is back to normal.",
    "adapted": "The change has lasted, and is now taken as normal.",
    "withdrawn": "The stream was reset or deleted, or this alert was turned off.",
    "superseded": "A newer alert describes the stream better.",
}
_OF_SEGMENTS = {
    "recovered": "Where {}, the errors are back to normal.",
    "adapted": "Where {}, the change has lasted, and is now taken as normal.",
    "withdrawn": "The pairs where {} are gone, or this alert was turned off.",
}


@dataclass
class Episode:
    """An open alert: the message that fired it, and the findings that keep it open."""

    firing: Message
    findings: dict[Source, Finding] = field(default_factory=dict)


class Episodes:
    """A stream's open alerts, and which finding each source has told."""

    __slots__ = ("_told", "open")

    def __init__(self) -> None:
        # They are replaced and never changed, but for each episode's findings.
        self.open: dict[tuple[str | None, ...], Episode] = _NONE
        self._told: dict[Source, Finding] = _NONE

    def protect(self, undo: Undo) -> None:
        undo.attributes(self)
        for episode in self.open.values():
            undo.contents(episode.findings)

    def told(self, source: Source) -> Finding | None:
        return self._told.get(source)

    def release(self, source: Source, reason: str) -> Message | None:
        """Withdraw a source's finding. Returns a `resolved` message if it was the last."""
        if (finding := self._told.get(source)) is None:
            return None
        self._told = {other: own for other, own in self._told.items() if other != source}
        key = finding.subject
        episode = self.open[key]
        del episode.findings[source]
        if episode.findings:
            return None
        self.open = {other: own for other, own in self.open.items() if other != key}
        reason = finding.ended or reason
        text = _ENDINGS[reason]
        if finding.kind == "segment" and reason in _OF_SEGMENTS:
            text = _OF_SEGMENTS[reason].format(described(finding.evidence["where"]))
        return episode.firing | {"state": "resolved", "reason": reason, "message": text}

    def hold(self, source: Source, finding: Finding, firing: dict[str, Any]) -> Message | None:
        """Add a source's finding. Returns `firing` if it opens an episode."""
        key = finding.subject
        episode = self.open.get(key) or Episode(firing)
        self._told, self.open = self._told | {source: finding}, self.open | {key: episode}
        episode.findings[source] = finding
        return firing if episode.firing is firing else None

    def sources(self) -> list[Source]:
        return list(self._told)

    def state(self) -> list[State]:
        return [
            {"firing": episode.firing, "source": source, "finding": asdict(finding)}
            for episode in self.open.values()
            for source, finding in episode.findings.items()
        ]

    def restore(self, state: list[State], live: dict[Source, list[Finding]]) -> None:
        """Open the stored episodes again.

        `live` are the detectors' own findings, which the episodes must share with them.
        """
        for held in state:
            source, stored = tuple(held["source"]), Finding(**held["finding"])
            same = (own for own in live.get(source, ()) if vars(own) == vars(stored))
            self.hold(source, next(same, stored), dict(held["firing"]))
