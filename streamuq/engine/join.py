"""The join of a stream's forecasts with outcomes that come late, early, twice or revised."""

import math

from streamuq._undo import Undo
from streamuq.calibration.inputs import Inputs
from streamuq.engine.alerting import NO_ARRIVAL, Arrival
from streamuq.engine.corrections import Corrections
from streamuq.engine.events import Event, Horizon, Id, Message
from streamuq.engine.sharing import Pair, Sharing
from streamuq.engine.stream import Stream
from streamuq.errors import InputError
from streamuq.monitor.inputs.bad_data import Observation


class Join:
    """Decides what an event that arrives `now` means for its stream, and has the stream do it.

    It appends what to publish to `news`, and notes what it changes in `undo`.
    """

    __slots__ = ("_news", "_now", "_sharing", "_stream", "_undo")

    def __init__(
        self,
        stream: Stream,
        now: float,
        news: list[Message],
        undo: Undo,
        sharing: Sharing | None = None,
    ) -> None:
        self._stream, self._now, self._sharing = stream, now, sharing
        self._news, self._undo = news, undo

    def apply(self, event: Event) -> Message:
        """Apply a forecast, an outcome, a pair or a retraction, and return the reply."""
        stream, kind = self._stream, event.type
        event = stream.checked(event)
        # Even a repeat leaves a note, since it may let ids expire and so belongs in a journal.
        self._undo.contents(stream.seq)
        if kind == "forecast":
            reply = self._forecast(event)
        elif kind == "outcome":
            reply = self._outcome(event)
        elif kind == "pair":
            reply = self._pair(event)
        else:
            reply = self._retract(event)
            stream.alerting.review_data(self._news, self._undo)
        stream.conclude(self._now, self._news, self._undo)
        return reply

    def _forecast(self, event: Event) -> Message:
        stream, now, undo = self._stream, self._now, self._undo
        id, horizon = event.id, event.horizon
        settled = stream.settled_outcome(id)
        if settled is not None and self._is_settled(event):
            return self._ack(event, "duplicate")
        if id in stream.waiting.entries and (repeated := stream.as_issued(event)):
            return repeated
        track, entry = stream.track_of(horizon, undo), stream.waiting.enter(id, now, undo)
        stream.tally("replaced", horizon in entry.forecasts, undo)
        prediction = track.predict(event, now, horizon not in entry.forecasts, self._sharing, undo)
        stamps = event.time, event.digest, now
        reply = stream.issue(id, horizon, entry, event.inputs, prediction, stamps, self._news, undo)
        if (outcome := settled if entry.outcome is None else entry.outcome) is not None:
            self._settle(id, outcome, entry.outcome_time, settled is None)
        return reply

    def _outcome(self, event: Event) -> Message:
        stream, undo, id, outcome = self._stream, self._undo, event.id, event.outcome
        if stream.settled_outcome(id) is not None:
            return self._ack(event, "revised" if self._revise(event) else "duplicate")
        entries, time = stream.waiting.entries, event.time
        entry = entries.get(id) or stream.waiting.enter(id, self._now, undo)
        if entry.outcome == outcome:
            return self._ack(event, "duplicate")
        for issued in entry.forecasts.values():
            if issued.time is not None:
                time = issued.time
                break
        waiting = len(entries) if entry.forecasts else 0
        arrival = self._now, math.nan if time is None else time, waiting
        self._check_bounds(outcome)
        if entry.forecasts:
            return self._settle(id, outcome, event.time, True, arrival)
        self._watch_outcome(arrival, None)
        stream.tally("revised", entry.outcome is not None, undo)
        undo.attributes(entry)
        entry.outcome, entry.outcome_time = outcome, event.time
        return self._ack(event, "waiting")

    def _pair(self, event: Event) -> Message:
        if self._is_settled(event):
            return self._ack(event, "revised" if self._revise(event) else "duplicate")
        _, _, id, horizon, time, inputs, outcome, _, _ = event
        stream, undo = self._stream, self._undo
        track, entries = stream.track_of(horizon, undo), stream.waiting.entries
        if is_new := stream.settled_outcome(id) is None:
            self._check_bounds(outcome)
            if id not in entries or not entries[id].forecasts:
                self._watch_outcome(NO_ARRIVAL, Observation(id, time, inputs.value, outcome))
                stream.alerting.review_data(self._news, undo)
        else:
            self._revise(event)
        if id in entries:
            self._settle(id, outcome, time, is_new)
        if track.recent_ids.get(id) is None:
            self._share(Pair(inputs, outcome, time), horizon)
            track.backfill(id, inputs, outcome, (time, self._now), len(stream.tracks), undo)
            if time is not None:
                stream.alerting.silence.backfilled(time, undo)
        return self._ack(event, "learned")

    def _retract(self, event: Event) -> Message:
        stream, undo = self._stream, self._undo
        found = self._corrections().retract(event.id)
        if event.id in stream.waiting.entries:
            stream.waiting.take(event.id, undo)
        elif not found:
            return self._ack(event, "unknown")
        stream.tally("retracted", 1, undo)
        stream.alerting.bad_data.repaired(event.id, undo)
        return self._ack(event, "retracted")

    def _revise(self, event: Event) -> bool:
        """Give a settled id the event's outcome, and return whether that is another one."""
        stream = self._stream
        if stream.settled_outcome(event.id) in (None, event.outcome):
            return False
        self._corrections().revise(event.id, event.outcome, stream.draw(event.id), self._news)
        stream.tally("revised", 1, self._undo)
        self._check_bounds(event.outcome)
        return True

    def _settle(
        self,
        id: Id,
        outcome: float,
        time: float | None,
        is_new: bool,
        arrival: Arrival = NO_ARRIVAL,
    ) -> Message:
        """Score and learn every forecast that waits for `id`. Returns the first score, if any.

        `time` is the outcome's own. It `is_new` unless another horizon has been paired with it.
        """
        stream, first = self._stream, Message()
        forecasts = stream.waiting.take(id, self._undo).forecasts
        if forecasts and is_new:
            worst, *others = forecasts.values()
            if others:
                worst = max(worst, *others, key=lambda each: abs(outcome - each.forecast))
            own = time if worst.time is None else worst.time
            self._watch_outcome(arrival, Observation(id, own, worst.forecast, outcome))
        for horizon, issued in forecasts.items():
            own = time if issued.time is None else issued.time
            prediction = issued.unless_direct()
            if self._sharing:
                self._share(Pair(Inputs(issued.forecast), outcome, own, prediction), horizon)
            message = stream.score(
                id, horizon, issued, prediction, outcome, (own, self._now), self._news, self._undo
            )
            first = first or message
        stream.alerting.review_data(self._news, self._undo)
        return first

    def _share(self, pair: Pair, horizon: Horizon) -> None:
        if self._sharing:
            self._sharing.give(pair, horizon, self._undo)
            self._sharing.give_quantiles(pair, self._stream.settings.limits)

    def _watch_outcome(self, arrival: Arrival, observation: Observation | None) -> None:
        stream = self._stream
        window = stream.settings.window
        stream.alerting.watch_outcome(arrival, observation, stream.tracks, window, self._undo)

    def _corrections(self) -> Corrections:
        return Corrections(self._stream.tracks, self._stream.alerting, self._sharing, self._undo)

    def _check_bounds(self, outcome: float) -> None:
        low, high = self._stream.settings.limits
        if not low <= outcome <= high:
            self._stream.tally("outside_bounds", 1, self._undo)

    def _is_settled(self, event: Event) -> bool:
        """Whether this very forecast was already paired. Another one for its id is refused."""
        track = self._stream.tracks.get(event.horizon)
        entry = track.recent_ids.get(event.id) if track else None
        if entry and entry.forecast != event.inputs.value:
            raise InputError(
                f"this id was already paired with the forecast {entry.forecast!r}; "
                "give each target its own id",
                "conflict",
            )
        return entry is not None

    def _ack(self, event: Event, status: str) -> Message:
        return {"type": "ack", "stream": self._stream.name, "id": event.id, "status": status}
