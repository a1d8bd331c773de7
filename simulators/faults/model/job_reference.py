"""What a daily job must know of a stream, in whole days and with no engine."""

from typing import NamedTuple


class Row(NamedTuple):
    """It is issued in the run of `day`, for `lead` days later. Hours count from the first day."""

    stream: str
    day: int
    lead: int
    hour: int
    forecast: float | None
    outcome: float | None


class StreamReference:
    """An outcome is known to the rows that are issued more than `delay` days after its own day."""

    def __init__(self, delay: int) -> None:
        self._delay = delay
        self.forecasts: dict[int, dict[int, float]] = {}  # by hour and lead
        self.outcomes: dict[int, float] = {}
        self.learned: set[int] = set()
        self._retracted: set[int] = set()
        self.last_day: int | None = None

    def hear(self, hour: int, outcome: float) -> bool:
        """Take an outcome. Returns whether it has a forecast."""
        if hour in self._retracted and outcome != self.outcomes[hour]:
            self._retracted.remove(hour)
            self.learned.add(hour)
        if hour in self.forecasts:
            self.outcomes[hour] = outcome
        return hour in self.forecasts

    def learn_by(self, day: int) -> None:
        due = {hour for hour in self.outcomes if self._known_on(hour) <= day}
        self.learned |= due - self._retracted

    def has(self, row: Row) -> bool:
        return row.lead in self.forecasts.get(row.hour, ())

    def is_past(self, row: Row) -> bool:
        return any(self._known_on(hour) > row.day for hour in self.learned)

    def issue(self, row: Row) -> int:
        """Take a new row, and return the number of pairs behind its prediction."""
        assert row.forecast is not None
        self.forecasts.setdefault(row.hour, {})[row.lead] = row.forecast
        self.last_day = max(row.day, self.last_day or 0)
        if row.outcome is not None:
            self.outcomes[row.hour] = row.outcome
        return sum(row.lead in self.forecasts[hour] for hour in self.learned)

    def retract(self, hour: int) -> None:
        self.learned.remove(hour)
        self._retracted.add(hour)

    def pairs(self) -> list[tuple[float, float]]:
        return sorted(
            (forecast, self.outcomes[hour])
            for hour in self.learned
            for forecast in self.forecasts[hour].values()
        )

    def _known_on(self, hour: int) -> int:
        return hour // 24 + 1 + self._delay
