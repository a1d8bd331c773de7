"""Saying what the predictions were allowed to know, and whether the result hangs on it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._durations import Span
from streamuq.columns.grouping import groups, start_of
from streamuq.files.records import HORIZON, IN_TURN, ISSUED, ISSUED_EVERY, Timing
from streamuq.schedule.events import Events

_WINDOWS, _PAIRS, _FEWEST = 100, 3000, 50
# At 0.5 the last error explains a quarter of the variance. A given delay is trusted further.
_STRONG, _STRONG_AFTER_DELAY = 0.5, 0.8


def persistence(blocks: Iterable[Events], tracks: int) -> float:
    """How closely an error follows the latest that was known, in the first windows and pairs.

    It is a correlation of ranks, so that outliers do not count: over all windows, or in the worst
    long one.
    """
    latest: dict[int, float] = {}
    pairs: dict[int, Floats] = {}
    for events in blocks:
        errors = events.outcome - events.forecast
        scored = np.flatnonzero(~np.isnan(errors))
        by_track = sorted(groups(events.track[scored]), key=lambda group: group[1][0])
        for track, places in by_track:
            if track not in pairs and len(pairs) == _WINDOWS:
                continue
            own = np.append(latest.get(track, np.nan), errors[scored[places]])
            is_forecast = np.append(False, events.is_forecast[scored[places]])
            known = own[start_of(~is_forecast)]
            new = np.column_stack((known, own))[is_forecast & ~np.isnan(known)]
            pairs[track] = np.vstack((pairs.get(track, new[:0]), new))[:_PAIRS]
            latest[track] = known[-1]
        if sum(len(own) == _PAIRS for own in pairs.values()) == min(tracks, _WINDOWS):
            break
    count = sum(map(len, pairs.values()))
    if count < _FEWEST:
        return 0.0
    found = [(_rank_correlation(own), len(own)) for own in pairs.values()]
    overall = sum(value * size for value, size in found) / count
    return max([overall, *(value for value, size in found if size >= 4 * _FEWEST)])


def warning(correlation: float, timing: Timing, delay: Span) -> str | None:
    """A warning for rows without issue times, if their `persistence` is strong."""
    if correlation < (_STRONG_AFTER_DELAY if delay.size else _STRONG):
        return None
    period = "1d" if timing.dated and timing.shortest_gap < 86_400 else "N"
    return (
        f"These figures hang on that assumption: each error is much like the last known one "
        f"(correlation {correlation:.2f}). If the forecasts were issued earlier, the figures "
        f"are too good. Say when with `--issued COL`, `--issued-every {period}` or `--delay N`."
    )


def _rank_correlation(pairs: Floats) -> float:
    ranks: list[Any] = []
    for column in pairs.T:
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
    """What the predictions were allowed to know, as the fields of a result.

    `step` is None if the series differ in it.
    """
    source = f"every {timing.period}" if timing.period else f"each value of {timing.source!r}"
    late = f", with a delay of {delay}" if delay.size else ""
    statement = {
        IN_TURN: _in_turn(delay),
        ISSUED: "Each prediction knew only the outcomes up to its issue time in "
        f"{timing.source!r}{late}.",
        ISSUED_EVERY: f"The rows of {source} were taken as issued "
        f"together, knowing only the outcomes before the first of them{late}.",
        HORIZON: f"Each forecast was taken as issued its horizon ({timing.source}) before its "
        f"time, knowing only the outcomes up to then{late}.",
    }[timing.kind]
    if timing.target_period:
        statement += f" Each time is a period of {timing.target_period}, known once it had ended."
    if timing.released:
        statement += (
            f" It knew each outcome as it then stood, by the dates in {timing.released!r}."
            " Scores use the latest values."
        )
    if timing.cumulative:
        statement += " Each row stands for its run's sum so far, known once all its outcomes were."
    spans = [delay] if delay.size else []
    if timing.kind == HORIZON:
        spans += timing.leads.values()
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
