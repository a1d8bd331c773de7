"""The commonest two events in few steps: a new forecast, and the outcome of a single forecast.

It serves streams with direct learners and no pool. `parse` and a `Join` would give the
same, after ruling out many more cases one by one.
"""

import math
from operator import itemgetter
from typing import Any

from streamuq._checks import LARGEST, MAX_NAME
from streamuq._undo import Undo
from streamuq.calibration.inputs import Inputs
from streamuq.engine.events import Horizon, Id, Message, new_tuple
from streamuq.engine.stream import Stream
from streamuq.monitor.inputs.bad_data import Observation

_REQUIRED = itemgetter("type", "stream", "id", "value")
_OTHER_FIELDS = frozenset(("members", "features", "quantiles", "quantiles_only"))


def news_of(
    streams: dict[str, Stream], event: dict[str, Any], now: float, undo: Undo
) -> list[Message] | None:
    """Take an event, and return what it publishes, its reply first. None leaves it untouched."""
    try:
        kind, name, id, value = _REQUIRED(event)
    except KeyError:
        return None
    stream = streams.get(name) if type(name) is type(kind) is str else None
    if not (stream and stream.has_shortcut and type(value) is float and abs(value) <= LARGEST):
        return None
    if not (0 <= id < 2**64 if type(id) is int else _is_plain_text(id)):
        return None
    time = horizon = None
    if len(event) > 4:
        time, horizon = event.get("time"), event.get("horizon")
        if not (_OTHER_FIELDS.isdisjoint(event) and _are_plain(time, horizon, stream)):
            return None
    if kind == "forecast":
        return _forecast(stream, id, horizon, value + 0.0, time, now, undo)
    return _outcome(stream, id, value + 0.0, time, now, undo) if kind == "outcome" else None


def _is_plain_text(id: object) -> bool:
    return type(id) is str and 0 < len(id) <= MAX_NAME and id.isprintable()


def _are_plain(time: object, horizon: object, stream: Stream) -> bool:
    """Whether `parse` would leave both as they are. A known horizon has passed it before."""
    is_known = type(horizon) in (int, str) and horizon in stream.tracks
    is_seconds = type(time) is float and 0 < abs(time) <= LARGEST
    return (horizon is None or is_known) and (time is None or is_seconds)


def _forecast(
    stream: Stream,
    id: Id,
    horizon: Horizon,
    value: float,
    time: float | None,
    now: float,
    undo: Undo,
) -> list[Message] | None:
    waiting = stream.waiting
    if (
        horizon not in stream.tracks
        or id in waiting.entries
        or stream.settled_outcome(id) is not None
    ):
        return None
    news: list[Message] = []
    entry, inputs = waiting.enter(id, now, undo), new_tuple(Inputs, (value, None, None, None))
    stream.issue(id, horizon, entry, inputs, None, (time, b"", now), news, undo)
    stream.conclude(now, news, undo)
    return news


def _outcome(
    stream: Stream, id: Id, value: float, time: float | None, now: float, undo: Undo
) -> list[Message] | None:
    waiting, alerting = stream.waiting, stream.alerting
    if not (entry := waiting.entries.get(id)) or len(entry.forecasts) != 1:
        return None
    [(horizon, issued)] = entry.forecasts.items()
    time = time if issued.time is None else issued.time
    arrival = now, math.nan if time is None else time, len(waiting.entries)
    observed = new_tuple(Observation, (id, time, issued.forecast, value))
    news: list[Message] = []
    waiting.take(id, undo)
    alerting.watch_outcome(arrival, observed, stream.tracks, stream.settings.window, undo)
    stream.score(id, horizon, issued, issued.unless_direct(), value, (time, now), news, undo)
    if alerting.bad_data.finding or alerting.episodes.open:
        alerting.review_data(news, undo)
    stream.conclude(now, news, undo)
    return news
