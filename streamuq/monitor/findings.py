"""A condition that deserves an alert, for as long as it holds."""

from dataclasses import dataclass
from typing import Any


@dataclass(eq=False)
class Finding:
    """What a detector has found, since when and on what evidence, in figures and in words."""

    kind: str
    detail: str | None  # the direction, what has gone silent, or the rule's name
    onset: int  # the ticket of the first pair that it concerns
    evidence: dict[str, Any]
    message: str
    # Set when it has a cause in common with a more telling finding.
    muted: bool = False
    # Why it no longer holds: "recovered", "adapted", "superseded" or "withdrawn".
    ended: str | None = None

    @property
    def subject(self) -> tuple[str | None, ...]:
        """What it is about. A stream's findings on one subject share an alert."""
        where = repr(self.evidence["where"]) if self.kind == "segment" else None
        return self.kind, self.detail, where
