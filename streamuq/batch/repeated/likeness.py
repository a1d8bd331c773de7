"""Whether a file is the one that was sent under its name before, judged by the rows they share."""

from dataclasses import dataclass, field
from enum import Enum, auto

from streamuq.engine.events import Message
from streamuq.files.records import Record

# Fewer different outcomes than this can agree by chance.
_TELLING = 3


class Verdict(Enum):
    """Whether a file is an earlier one again, is another, or cannot be told."""

    SAME = auto()  # it may have grown, gained outcomes or been corrected
    OTHER = auto()
    UNCLEAR = auto()


@dataclass
class Likeness:
    """Counts over the lines that the file shares with one earlier file."""

    matching: int = 0  # in their forecast, and in their time where both have one
    dated: int = 0  # those of them that have a time on both sides
    revised: int = 0  # those of them with another outcome
    other_pairs: int = 0
    other_waiting: int = 0
    # Whether a stream has forgotten how the earlier file began.
    faded: bool = False
    _forecasts: set[float] = field(default_factory=set)
    # Values, not rows: a dry day's zeros agree with those of any other.
    _confirmed: set[float] = field(default_factory=set)

    @property
    def varies(self) -> bool:
        return len(self._forecasts) > 1

    def compare(self, held: Message, record: Record | None) -> None:
        """Count one row that the stream holds as matching or not.

        `record` is the row with the line and the horizon of what is `held`, if there is one.
        """
        dated = record is not None and None not in (record.time, held["time"])
        if (
            record is None
            or held["forecast"] not in (None, record.forecast)
            or (dated and record.time != held["time"])
        ):
            self.other_waiting += held["outcome"] is None
            self.other_pairs += held["outcome"] is not None
            return
        self.matching += 1
        self.dated += dated
        if not self.varies:
            self._forecasts.add(record.forecast)
        if record.outcome is not None and held["outcome"] is not None:
            if record.outcome == held["outcome"]:
                self._confirmed.add(record.outcome)
            else:
                self.revised += 1

    def verdict(self) -> Verdict:
        others, confirmed = self.other_pairs + self.other_waiting, len(self._confirmed)
        if not self.matching or (others and confirmed < max(others + 1, _TELLING)):
            return Verdict.OTHER
        if self.other_pairs:
            return Verdict.UNCLEAR
        # A new file with the same forecasts, such as a fixed daily profile, changes most outcomes.
        corrected = self.dated or (self.varies and confirmed >= max(self.revised, 2))
        return Verdict.SAME if corrected or not self.revised else Verdict.UNCLEAR
