"""The predictions that can be asked of a stream without changing it."""

from streamuq._undo import Undo
from streamuq.engine.events import Event, Horizon, Id, Message
from streamuq.engine.issued import listed
from streamuq.engine.sharing import Sharing
from streamuq.engine.stream import Stream
from streamuq.errors import InputError


def waiting_prediction(stream: Stream, id: Id, horizon: Horizon) -> Message:
    """The prediction that waits for `id`. With no horizon, the latest will do."""
    entry = stream.waiting.entries.get(id)
    waiting = entry.forecasts if entry else {}
    if horizon is None and None not in waiting:
        horizon = max(waiting, key=lambda each: waiting[each].seq, default=None)
    if horizon not in waiting:
        at = "" if horizon is None else f" at horizon {horizon!r}"
        scored = stream.settled_outcome(id) is not None
        cause = "its outcome has come" if scored else "no forecast waits under it"
        raise InputError(f"no prediction is held for this id{at}: {cause}", "unknown_id")
    return waiting[horizon].message(stream.name, id, horizon, stream.settings)


def preview(stream: Stream, event: Event, now: float, sharing: Sharing | None) -> Message:
    """The prediction that a forecast would get, with no `id` and no `seq`."""
    event = stream.checked(event)
    undo, silence = Undo(), stream.alerting.silence
    try:
        track = stream.track_of(event.horizon, undo)
        prediction, label = track.predict(event, now, True, sharing, undo), (0, event.time, b"")
        issued, _ = track.issue(event.inputs, prediction, label, now, silence, 0, 0, undo)
    finally:
        undo.roll_back()
    message = issued.message(stream.name, event.id, event.horizon, stream.settings)
    return listed(message) | {"id": None, "seq": None}
