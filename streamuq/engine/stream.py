"""One stream: the join of its forecasts with outcomes that come late, early, twice or revised."""

from collections.abc import Callable
from hashlib import blake2b

from streamuq._checks import shown
from streamuq._stored import State, count
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.inputs import Inputs
from streamuq.engine.alerting import Alerting
from streamuq.engine.events import Event, Horizon, Id, Message, horizon_of
from streamuq.engine.issued import Issued, warming_up
from streamuq.engine.recent_ids import Entry
from streamuq.engine.settings import Settings
from streamuq.engine.sharing import Sharing
from streamuq.engine.track import Track
from streamuq.engine.waiting import Unpaired
from streamuq.errors import InputError
from streamuq.methods.base import Place
from streamuq.monitor.baseline import advice
from streamuq.monitor.inputs.bad_data import Case

MAX_HORIZONS = 1000
# Seconds since 1970 reach this in the year 5138; milliseconds passed it in 1973.
_LATEST_TIME = 1e11
_COUNTERS = (
    *("expired_forecasts", "expired_outcomes", "replaced", "revised", "refused"),
    *("retracted", "outside_bounds"),
)


class Stream:
    """Each handler appends what to publish to `news`, and notes what it changes in `undo`."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self.tracks: dict[Horizon, Track] = {}
        self.waiting = Unpaired(settings)
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self.seq = dict.fromkeys(("prediction", "score", "stats"), 0)
        self.alerting = Alerting(name, settings.alerts)
        self._sharing: Sharing | None = None  # of the event in hand

    def handle(
        self,
        event: Event,
        now: float,
        news: list[Message],
        undo: Undo,
        sharing: Sharing | None = None,
    ) -> Message:
        self._sharing = sharing
        self._check_time(event)
        self._protect(undo)
        if event.type == "forecast":
            reply = self._forecast(event, now, news, undo)
        elif event.type == "outcome":
            reply = self._outcome(event, now, news, undo)
        elif event.type == "pair":
            reply = self._pair(event, now, news, undo)
        else:
            reply = self._retract(event, undo)
            self.alerting.review_data(news)
        if self.waiting.has_expired(now):
            self._expire(now, undo)
        self.alerting.review_silence(news)
        return reply

    def is_overdue(self, now: float) -> bool:
        return self.waiting.has_expired(now) or self.alerting.is_due(now)

    def tick(self, now: float, news: list[Message], undo: Undo) -> None:
        self._protect(undo)
        self._expire(now, undo)
        self.alerting.tick(now, news, undo)

    def reset_statistics(self) -> None:
        self.counts = dict.fromkeys(_COUNTERS, 0)
        for track in self.tracks.values():
            track.reset_statistics()

    def stats(self, horizon: Horizon, fresh: bool) -> Callable[[], Message]:
        """Capture a `stats` message; the returned call completes it."""
        if horizon is None and None not in self.tracks:
            horizon = next(iter(self.tracks), None)
        if horizon is not None and horizon not in self.tracks:
            known = shown(list(self.tracks))
            raise InputError(f"unknown horizon {horizon!r}; there are {known}", "unknown_horizon")
        track = self.tracks.get(horizon) or Track(self.settings)
        n = len(track.learner.window)
        head = {
            "type": "stats",
            "stream": self.name,
            "horizon": horizon,
            "horizons": list(self.tracks),
            "method": self.settings.method,
            "method_state": track.learner.details(),
            "window": self.settings.window,
            "n": n,
            "warming_up": warming_up(n, self.settings),
            "coverage_level": self.settings.coverage,
            **self.waiting.counts(),
            **self.counts,
            "odd_times": track.learner.window.odd_times,
            "alerts": self.alerting.firing(),
            "flagged": list(self.alerting.bad_data.flagged),
        }
        figures = track.statistics.report(fresh)
        local = track.learner.local
        tested = local.report(self.settings.coverage) if local and fresh else None

        def complete() -> Message:
            message = head | figures() | {"local": tested and tested()}
            return message | {"advice": advice(message, self.settings.method)}

        return complete

    def as_issued(self, event: Event) -> Message | None:
        """The prediction that this very forecast got, if it still waits."""
        entry = self.waiting.entries.get(event.id)
        issued = entry and entry.forecasts.get(event.horizon)
        if issued and (issued.prediction.forecast, issued.digest) == (
            event.inputs.value,
            event.digest,
        ):
            return issued.message(self.name, event.id, event.horizon, self.settings)
        return None

    def issued(self, id: Id, horizon: Horizon) -> Message:
        """The prediction that waits for `id`. With no horizon, the latest will do."""
        entry = self.waiting.entries.get(id)
        waiting = entry.forecasts if entry else {}
        if horizon is None and None not in waiting:
            horizon = max(waiting, key=lambda each: waiting[each].seq, default=None)
        if horizon not in waiting:
            at = "" if horizon is None else f" at horizon {horizon!r}"
            scored = self._settled_outcome(id) is not None
            cause = "its outcome has come" if scored else "no forecast waits under it"
            raise InputError(f"no prediction is held for this id{at}: {cause}", "unknown_id")
        return waiting[horizon].message(self.name, id, horizon, self.settings)

    def preview(self, event: Event, now: float, sharing: Sharing | None) -> Message:
        """The prediction that a forecast would get, with no `id` and no `seq`."""
        self._check_time(event)
        self._sharing, undo = sharing, Undo()
        try:
            track = self._track(event.horizon, undo)
            track.protect(undo)
            track.arrivals += 1
            issued = self._issue(event, track, now, 0, undo)
        finally:
            undo.roll_back()
        message = issued.message(self.name, event.id, event.horizon, self.settings)
        return message | {"id": None, "seq": None}

    def next_seq(self, kind: str) -> int:
        self.seq[kind] += 1
        return self.seq[kind]

    def draw(self, id: Id) -> float:
        """The uniform number that randomises the PIT of `id`, the same wherever it is computed."""
        key = f"{self.settings.seed}\0{self.name}\0{id!r}".encode()
        return (int.from_bytes(blake2b(key, digest_size=6).digest()) + 0.5) / 2**48

    def state(self) -> State:
        return {
            "tracks": [[horizon, track.state()] for horizon, track in self.tracks.items()],
            "waiting": self.waiting.state(),
            "alerting": self.alerting.state(),
            "counts": self.counts,
            "seq": self.seq,
        }

    def restore(self, state: State) -> None:
        """The state may come from other settings, or another name."""
        for horizon, track in state["tracks"]:
            self._track(horizon_of(horizon), UNRECORDED).restore(track)
        self.waiting.restore(state["waiting"])
        self.alerting.restore(state["alerting"], self.tracks)
        self.counts = {name: count(state["counts"].get(name, 0)) for name in self.counts}
        self.seq = {kind: count(state["seq"][kind]) for kind in self.seq}

    def _protect(self, undo: Undo) -> None:
        undo.contents(self.counts)
        undo.contents(self.seq)
        self.alerting.protect(undo)

    def _expire(self, now: float, undo: Undo) -> None:
        forecasts, outcomes = self.waiting.expire(now, undo)
        self.counts["expired_forecasts"] += forecasts
        self.counts["expired_outcomes"] += outcomes

    def _forecast(self, event: Event, now: float, news: list[Message], undo: Undo) -> Message:
        if self._is_settled(event):
            return self._ack(event, "duplicate")
        if repeated := self.as_issued(event):
            return repeated
        track = self._track(event.horizon, undo)
        track.protect(undo)
        entry = self.waiting.enter(event.id, now, undo)
        replaces = event.horizon in entry.forecasts
        self.counts["replaced"] += replaces
        track.arrivals += not replaces
        seq = self.next_seq("prediction")
        issued = track.latest = self._issue(event, track, now, seq, undo)
        self.waiting.hold(entry, event.horizon, issued, undo)
        reply = issued.message(self.name, event.id, event.horizon, self.settings)
        news.append(reply)
        window = track.learner.window
        track.detectors.forecast(
            event.inputs.value, reply["thickness"], window, self.settings.alerts
        )
        silence, limit = self.alerting.silence, self.settings.alerts.silence
        silence.forecast_arrived(now, event.time, track.arrivals, limit, undo)
        if event.time is not None and limit is None and len(self.waiting.entries) == 1:
            silence.awaits(event.time, now, undo)
        self.alerting.review(event.horizon, track, self.stats, news)
        outcome = self._settled_outcome(event.id) if entry.outcome is None else entry.outcome
        if outcome is not None:
            self._settle(event.id, outcome, entry.outcome_time, now, news, undo)
        return reply

    def _issue(self, event: Event, track: Track, now: float, seq: int, undo: Undo) -> Issued:
        time, place = (
            now if event.time is None else event.time,
            Place(track.arrivals - 1, event.time),
        )
        loan = self._sharing.borrow(event.inputs.value, event.horizon) if self._sharing else None
        prediction = track.learner.predict_at(event.inputs, time, place, loan, undo)
        return Issued(prediction, self.settings, track.errors, seq, event.time, event.digest)

    def _outcome(self, event: Event, now: float, news: list[Message], undo: Undo) -> Message:
        if self._settled_outcome(event.id) is not None:
            return self._ack(event, "revised" if self._revise(event, news, undo) else "duplicate")
        entry = self.waiting.enter(event.id, now, undo)
        if entry.outcome == event.outcome:
            return self._ack(event, "duplicate")
        times = (issued.time for issued in entry.forecasts.values() if issued.time is not None)
        is_last = bool(entry.forecasts) and len(self.waiting.entries) == 1
        self.alerting.silence.outcome_arrived(now, next(times, event.time), is_last, undo)
        self._check_bounds(event.outcome)
        if entry.forecasts:
            return self._settle(event.id, event.outcome, event.time, now, news, undo)
        self.counts["revised"] += entry.outcome is not None
        undo.attributes(entry)
        entry.outcome, entry.outcome_time = event.outcome, event.time
        return self._ack(event, "waiting")

    def _pair(self, event: Event, now: float, news: list[Message], undo: Undo) -> Message:
        if self._is_settled(event):
            return self._ack(event, "revised" if self._revise(event, news, undo) else "duplicate")
        track = self._track(event.horizon, undo)
        if self._settled_outcome(event.id) is None:
            self._check_bounds(event.outcome)
            if event.id not in self.waiting.entries or not self.waiting.entries[event.id].forecasts:
                case = Case(event.id, event.time, event.inputs.value, event.outcome)
                self._check_data(case, undo)
                self.alerting.review_data(news)
        self._revise(event, news, undo)
        if event.id in self.waiting.entries:
            self._settle(event.id, event.outcome, event.time, now, news, undo)
        if track.recent_ids.get(event.id) is None:
            if self._sharing:
                self._sharing.give((event.inputs.value, event.outcome), event.horizon, None)
            track.learn(event.id, event.inputs, event.outcome, (event.time, now), None, undo)
            self.alerting.silence.backfilled(event.time, undo)
        return self._ack(event, "learned")

    def _retract(self, event: Event, undo: Undo) -> Message:
        self._disown(event.id, None, undo)
        found = sum(track.retract(event.id, undo) for track in self.tracks.values())
        if event.id in self.waiting.entries:
            self.waiting.take(event.id, undo)
        elif not found:
            return self._ack(event, "unknown")
        self.counts["retracted"] += 1
        self.alerting.bad_data.repaired(event.id, undo)
        return self._ack(event, "retracted")

    def _settle(
        self,
        id: Id,
        outcome: float,
        outcome_time: float | None,
        now: float,
        news: list[Message],
        undo: Undo,
    ) -> Message:
        """Score and learn every forecast that waits for `id`. Returns the first score, if any."""
        first: Message = {}
        draw, forecasts = self.draw(id), self.waiting.take(id, undo).forecasts
        if forecasts and self._settled_outcome(id) is None:
            worst = max(forecasts.values(), key=lambda i: abs(outcome - i.prediction.forecast))
            time = outcome_time if worst.time is None else worst.time
            self._check_data(Case(id, time, worst.prediction.forecast, outcome), undo)
        for horizon, issued in forecasts.items():
            undo.contents(issued.row)
            forecast, (crps, pit) = issued.prediction.forecast, issued.score(outcome, draw)
            time = outcome_time if issued.time is None else issued.time
            track = self.tracks[horizon]
            if self._sharing:
                self._sharing.give((forecast, outcome), horizon, issued.prediction)
            track.learn(id, Inputs(forecast), outcome, (time, now), issued, undo)
            message = {
                "type": "score",
                "stream": self.name,
                "id": id,
                "horizon": horizon,
                "seq": self.next_seq("score"),
                "forecast": forecast,
                "outcome": outcome,
                "crps": crps,
                "pit": pit,
            }
            news.append(message)
            first = first or message
            self.alerting.review(horizon, track, self.stats, news)
        self.alerting.review_data(news)
        return first

    def _revise(self, event: Event, news: list[Message], undo: Undo) -> bool:
        if self._settled_outcome(event.id) in (None, event.outcome):
            return False
        draw = self.draw(event.id)
        track, entry = self._disown(event.id, event.outcome, undo)[0]
        case = Case(event.id, track.time_of(entry.ticket), entry.forecast, event.outcome)
        for track in self.tracks.values():
            track.revise(event.id, event.outcome, draw, undo)
        self.counts["revised"] += 1
        self.alerting.check_revision(case, news, undo)
        self._check_bounds(event.outcome)
        return True

    def _disown(self, id: Id, outcome: float | None, undo: Undo) -> list[tuple[Track, Entry]]:
        """Tell the pool and the check of the data that an id's pairs are about to change."""
        held = [(t, entry) for t in self.tracks.values() if (entry := t.recent_ids.get(id))]
        if self._sharing:
            self._sharing.correct(id, outcome)
        self.alerting.bad_data.forget([(e.forecast, e.outcome) for _, e in held], undo)
        return held

    def _check_data(self, case: Case, undo: Undo) -> None:
        if self.alerting.check_data(case, self.settings.window, undo):
            for track in self.tracks.values():
                track.detectors.excuse(track.statistics.pairs, undo)

    def _check_time(self, event: Event) -> None:
        if self.settings.max_age and event.time is not None and abs(event.time) > _LATEST_TIME:
            raise InputError(f"time must be in seconds since 1970, got {event.time:g}")

    def _check_bounds(self, outcome: float) -> None:
        low, high = self.settings.limits
        self.counts["outside_bounds"] += not low <= outcome <= high

    def _settled_outcome(self, id: Id) -> float | None:
        for track in self.tracks.values():
            if entry := track.recent_ids.get(id):
                return entry.outcome
        return None

    def _is_settled(self, event: Event) -> bool:
        """Whether this very forecast was already paired. Another one for its id is refused."""
        track = self.tracks.get(event.horizon)
        entry = track.recent_ids.get(event.id) if track else None
        if entry and entry.forecast != event.inputs.value:
            raise InputError(
                f"this id was already paired with the forecast {entry.forecast!r}; "
                "give each target its own id",
                "conflict",
            )
        return entry is not None

    def _track(self, horizon: Horizon, undo: Undo) -> Track:
        if horizon not in self.tracks:
            if len(self.tracks) >= MAX_HORIZONS:
                raise InputError(f"a stream can have at most {MAX_HORIZONS:,} horizons", "limit")
            undo.entry(self.tracks, horizon)
            self.tracks[horizon] = Track(self.settings)
        return self.tracks[horizon]

    def _ack(self, event: Event, status: str) -> Message:
        return {"type": "ack", "stream": self.name, "id": event.id, "status": status}
