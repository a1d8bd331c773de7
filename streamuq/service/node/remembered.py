"""The `remembered` request: what a stream holds under its ids."""

from collections.abc import Iterator

from streamuq._checks import text
from streamuq.archive.window import TICKET, TIME
from streamuq.engine.core import Core
from streamuq.engine.events import Horizon, Id, Message, required
from streamuq.engine.stream import Stream

_FIELDS = ("id", "horizon", "time", "forecast", "outcome")
_Row = tuple[Id, Horizon, float | None, float | None, float | None]


def remembered(core: Core, request: Message) -> Message:
    name = text("stream", required(request, "stream"))
    # Asking before a stream's first event is no mistake, and must not count among the refusals.
    if not core.has(name) and name not in core.set_aside:
        return {"type": "remembered", "stream": name, "rows": [], "has_forgotten": False}
    stream = core.stream(name)
    prefix = None if request.get("prefix") in (None, "") else text("prefix", request["prefix"])
    rows = [
        dict(zip(_FIELDS, row, strict=True))
        for row in (*_pairs(stream), *_waiting(stream))
        if prefix is None or (isinstance(row[0], str) and row[0].startswith(prefix))
    ]
    most = stream.settings.remembered
    forgets = any(track.statistics.pairs > most for track in stream.tracks.values())
    return {"type": "remembered", "stream": stream.name, "rows": rows, "has_forgotten": forgets}


def _pairs(stream: Stream) -> Iterator[_Row]:
    for horizon, track in stream.tracks.items():
        times = dict(track.learner.window.rows[:, [TICKET, TIME]].tolist())
        end = track.statistics.pairs
        for ticket in range(max(end - stream.settings.remembered, 0), end):
            id = track.recent_ids.id_of(ticket)
            if id is not None and (pair := track.recent_ids.get(id)) and pair.ticket == ticket:
                yield id, horizon, times.get(ticket), pair.forecast, pair.outcome


def _waiting(stream: Stream) -> Iterator[_Row]:
    for id, entry in stream.waiting.entries.items():
        for horizon, issued in entry.forecasts.items():
            yield id, horizon, issued.time, issued.forecast, None
        if entry.outcome is not None:
            yield id, None, entry.outcome_time, None, entry.outcome
