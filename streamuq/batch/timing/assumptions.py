"""Saying what the predictions were allowed to know, and whether the result hangs on it."""

from array import array
from typing import Any

import numpy as np

from streamuq.batch.timing.row_events import RowEvent
from streamuq.engine.events import window_name
from streamuq.files.records import HORIZON, IN_TURN, ISSUED, ISSUED_EVERY, Timing
from streamuq.files.times.spans import Span

_WINDOWS, _PAIRS, _FEWEST = 100, 3000, 50
# At 0.5 the last error explains a quarter of the variance. A given delay is trusted further.
_STRONG, _STRONG_AFTER_DELAY = 0.5, 0.8


class Persistence:
    """How closely an error follows the latest that was known, in the first windows and pairs."""

    def __init__(self) -> None:
        self._latest: dict[str, float] = {}
        self._pairs: dict[str, array[float]] = {}

    def see(self, event: RowEvent) -> None:
        is_forecast, record = event
        name = window_name(record.stream, record.horizon)
        if record.outcome is None or (name not in self._pairs and len(self._pairs) == _WINDOWS):
            return
        pairs, error = self._pairs.setdefault(name, array("d")), record.outcome - record.forecast
        if not is_forecast:
            self._latest[name] = error
        elif name in self._latest and len(pairs) < 2 * _PAIRS:
            pairs.extend((self._latest[name], error))

    def correlation(self) -> float:
        """Of ranks, so that outliers do not count: over all windows, or in the worst long one."""
        found = [(_rank_correlation(pairs), len(pairs) // 2) for pairs in self._pairs.values()]
        count = sum(size for _, size in found)
        if count < _FEWEST:
            return 0.0
        overall = sum(value * size for value, size in found) / count
        return max([overall, *(value for value, size in found if size >= 4 * _FEWEST)])

    def warning(self, timing: Timing, delay: Span) -> str | None:
        correlation = self.correlation()
        if correlation < (_STRONG_AFTER_DELAY if delay.size else _STRONG):
            return None
        period = "1d" if timing.dated and timing.shortest_gap < 86_400 else "N"
        return (
            f"These figures hang on that assumption: each error is much like the last known one "
            f"(correlation {correlation:.2f}). If the forecasts were issued earlier, the figures "
            f"are too good. Say when with `--issued COL`, `--issued-every {period}` or `--delay N`."
        )


def _rank_correlation(pairs: "array[float]") -> float:
    ranks: list[Any] = []
    for column in np.array(pairs).reshape(-1, 2).T:
        ordered = np.sort(column)
        middle = ordered.searchsorted(column) + ordered.searchsorted(column, "right")
        ranks.append(middle - float(len(column)))
    scale = np.sqrt((ranks[0] @ ranks[0]) * (ranks[1] @ ranks[1]))
    return float(ranks[0] @ ranks[1] / scale) if scale else 0.0


def _in_turn(delay: Span) -> str:
    if not delay.size:
        known = "the outcomes of all earlier rows"
    elif delay.unit == "step":
        known = f"the outcomes of earlier rows, but for the last {delay.size:,.0f}"
    else:
        known = f"the outcomes of the rows more than {delay} before it"
    return f"There are no issue times, so it was assumed that each prediction knew {known}."


def stated(timing: Timing, delay: Span, step: Span | None, warning: str | None) -> dict[str, Any]:
    """`step` is None if the series differ in it."""
    source = timing.period or f"each value of {timing.source!r}"
    late = f", with a delay of {delay}" if delay.size else ""
    statement = {
        IN_TURN: _in_turn(delay),
        ISSUED: "Each prediction knew only the outcomes up to its issue time in "
        f"{timing.source!r}{late}.",
        ISSUED_EVERY: f"The rows of {'every ' * bool(timing.period)}{source} were taken as issued "
        f"together, knowing only the outcomes before the first of them{late}.",
        HORIZON: f"Each forecast was taken as issued its horizon ({timing.source}) before its "
        f"time, knowing only the outcomes up to then{late}.",
    }[timing.kind]
    spans = [delay] * bool(delay.size) + [*timing.leads.values()] * (timing.kind == HORIZON)
    in_steps = timing.windows == "steps" or any(span.unit == "step" for span in spans)
    if step and step.unit != "step" and in_steps:
        statement += f" A step is {step}."
    if timing.kind in (ISSUED, HORIZON) and timing.windows == "one":
        statement += " All horizons share one window."
    return {
        "kind": timing.kind,
        "source": timing.source or None,
        "delay": str(delay),
        "step": step and str(step),
        "statement": statement,
        "warning": warning,
    }
