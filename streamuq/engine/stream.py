"""One stream: what it holds, and the messages that it publishes."""

from collections.abc import Callable
from hashlib import blake2b
from operator import setitem

from streamuq._checks import shown
from streamuq._stored import State, count
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import is_direct
from streamuq.distributions import Prediction
from streamuq.engine.alerting import Alerting
from streamuq.engine.events import Event, Horizon, Id, Message, horizon_of, on_support
from streamuq.engine.issued import Issued
from streamuq.engine.settings import Settings
from streamuq.engine.sharing import memory_from
from streamuq.engine.stats import LearnerStatus, StreamStatus, captured
from streamuq.engine.track import Times, Track
from streamuq.engine.waiting import Unpaired, Waiting
from streamuq.errors import InputError
from streamuq.methods.neural.memory import StreamMemory
from streamuq.monitor.cases import HIGH, LOW
from streamuq.monitor.figures import COUNTERS

MAX_HORIZONS = 1000
# Seconds since 1970 reach this in the year 5138; milliseconds passed it in 1973.
_LATEST_TIME = 1e11
# A stream's counts are replaced and never changed.
NO_COUNTS = dict.fromkeys(COUNTERS, 0)


def draw_of(seed: int, stream: str, id: Id) -> float:
    """The uniform number that randomises the PIT of `id`, the same wherever it is computed."""
    key = f"{seed}\0{stream}\0{id!r}".encode()
    return (int.from_bytes(blake2b(key, digest_size=6).digest()) + 0.5) / 2**48


class Stream:
    """A stream's windows, its waiting forecasts and outcomes, and its alerts.

    A `Join` decides what each event means for it. A method appends what to publish to `news`, and
    notes what it changes in `undo`.
    """

    __slots__ = (
        *("alerting", "attachment", "counts", "has_shortcut", "memory", "name"),
        *("seq", "settings", "tracks", "waiting"),
    )

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self.has_shortcut = is_direct(settings) and settings.pool is None
        self.tracks: dict[Horizon, Track] = {}
        # What all horizons share under `neural`, in a pool.
        self.memory = StreamMemory() if settings.is_pooled and not settings.borrows else None
        self.waiting = Unpaired(settings)
        self.counts = NO_COUNTS
        self.seq = dict.fromkeys(("prediction", "score", "stats"), 0)
        self.alerting = Alerting(name, settings.alerts)
        # What a shell stores with the stream, and loses with it. The core does not read it.
        self.attachment: bytes | None = None

    def issue(
        self,
        id: Id,
        horizon: Horizon,
        entry: Waiting,
        inputs: Inputs,
        prediction: Prediction | None,
        stamps: tuple[float | None, bytes, float],
        news: list[Message],
        undo: Undo,
    ) -> Message:
        """Publish a forecast's prediction, which then waits. `stamps`: time, digest and arrival."""
        track, waiting, (time, digest, now) = self.tracks[horizon], self.waiting, stamps
        label = self.next_seq("prediction", undo), time, digest
        replaced, silence = 1 if horizon in entry.forecasts else 0, self.alerting.silence
        issued, signals = track.issue(
            inputs, prediction, label, now, silence, replaced, len(waiting.entries), undo
        )
        news.append(reply := issued.message(self.name, id, horizon, self.settings))
        waiting.hold(entry, horizon, issued, undo)
        if signals or self.settings.alerts.rules:
            self._review(horizon, track, news, undo)
        return reply

    def score(
        self,
        id: Id,
        horizon: Horizon,
        issued: Issued,
        prediction: Prediction | None,
        outcome: float,
        times: Times,
        news: list[Message],
        undo: Undo,
    ) -> Message:
        """Learn one horizon's pair, and publish its score.

        `prediction` is that of `issued`, unless that is direct.
        """
        track = self.tracks[horizon]
        crps, pit, signals = track.settle(
            id, issued, prediction, outcome, times, self.draw, len(self.tracks), undo
        )
        row = issued.row
        message: Message = {
            "type": "score",
            "stream": self.name,
            "id": id,
            "horizon": horizon,
            "seq": self.next_seq("score", undo),
            "forecast": issued.forecast,
            "outcome": outcome,
            "crps": crps,
            "pit": pit,
            "interval": [row.item(LOW), row.item(HIGH)],
        }
        if issued.features:
            message["features"] = dict(issued.features)
        news.append(message)
        if signals or self.settings.alerts.rules:
            self._review(horizon, track, news, undo)
        return message

    def conclude(self, now: float, news: list[Message], undo: Undo) -> None:
        """End an event: give up on ids that have waited too long, and tell of silence."""
        if self.waiting.entries and self.waiting.has_expired(now):
            self._expire(now, undo)
        if self.alerting.silence.finding or self.alerting.episodes.open:
            self.alerting.review_silence(news, undo)

    def is_overdue(self, now: float) -> bool:
        return self.waiting.has_expired(now) or self.alerting.is_due(now)

    def deadline(self, now: float) -> float:
        """A moment until which, from `now` on, it is not overdue."""
        return min(self.waiting.deadline(now), self.alerting.deadline(now))

    def tick(self, now: float, news: list[Message], undo: Undo) -> None:
        """Do what the mere passing of time calls for."""
        self._expire(now, undo)
        self.alerting.tick(now, news, undo)

    def give_up(self, id: Id, undo: Undo) -> None:
        """Stop waiting for an id's outcome."""
        self.tally("expired_forecasts", len(self.waiting.take(id, undo).forecasts), undo)

    def reset_statistics(self) -> None:
        self.counts = NO_COUNTS
        for track in self.tracks.values():
            track.reset_statistics()

    def stats(
        self, horizon: Horizon, fresh: bool, by_segment: bool = True
    ) -> Callable[[], Message]:
        """Capture a `stats` message; the returned call completes it."""
        if horizon is None and None not in self.tracks:
            horizon = next(iter(self.tracks), None)
        if horizon is not None and horizon not in self.tracks:
            known = shown(list(self.tracks))
            raise InputError(f"unknown horizon {horizon!r}; there are {known}", "unknown_horizon")
        track = self.tracks.get(horizon) or Track(self.settings)
        counts = self.waiting.counts() | self.counts
        own = StreamStatus(self.name, self.settings, list(self.tracks), counts, self.alerting)
        learner = LearnerStatus.of(track.learner, self.settings.coverage, fresh)
        statistics, contest = track.statistics, track.detectors.contest
        return captured(own, horizon, learner, statistics, fresh, contest, by_segment)

    def settled_outcome(self, id: Id) -> float | None:
        """The outcome with which an id was paired, while that is remembered."""
        for track in self.tracks.values():
            if entry := track.recent_ids.get(id):
                return entry.outcome
        return None

    def as_issued(self, event: Event) -> Message | None:
        """The prediction that this very forecast got, if it still waits."""
        entry = self.waiting.entries.get(event.id)
        issued = entry and entry.forecasts.get(event.horizon)
        if issued and (issued.forecast, issued.digest) == (event.inputs.value, event.digest):
            return issued.message(self.name, event.id, event.horizon, self.settings)
        return None

    def checked(self, event: Event) -> Event:
        """Refuse a time that `max_age` could not use, and values outside the support."""
        settings = self.settings
        if settings.max_age and event.time is not None and abs(event.time) > _LATEST_TIME:
            raise InputError(f"time must be in seconds since 1970, got {event.time:g}")
        if settings.support or type(event.outcome) is bool:
            return on_support(event, settings.support)
        return event

    def track_of(self, horizon: Horizon, undo: Undo) -> Track:
        """A horizon's track, which is made if there is none."""
        if horizon not in self.tracks:
            if len(self.tracks) >= MAX_HORIZONS:
                raise InputError(f"a stream can have at most {MAX_HORIZONS:,} horizons", "limit")
            undo.entry(self.tracks, horizon)
            self.tracks[horizon] = Track(self.settings)
        return self.tracks[horizon]

    def next_seq(self, kind: str, undo: Undo) -> int:
        last = self.seq[kind]
        undo.append((setitem, self.seq, kind, last))
        self.seq[kind] = last + 1
        return last + 1

    def tally(self, counter: str, amount: int, undo: Undo) -> None:
        if amount:
            undo.attributes(self)
            self.counts = self.counts | {counter: self.counts[counter] + amount}

    def draw(self, id: Id) -> float:
        return draw_of(self.settings.seed, self.name, id)

    def state(self) -> State:
        state = {
            "tracks": [[horizon, track.state()] for horizon, track in self.tracks.items()],
            "waiting": self.waiting.state(),
            "alerting": self.alerting.state(),
            "counts": self.counts,
            "seq": self.seq,
        }
        if self.memory:
            state["memory"] = self.memory.state()
        return state if self.attachment is None else state | {"attachment": self.attachment}

    def restore(self, state: State) -> None:
        """Take a stored state, which may come from other settings or another name."""
        for horizon, track in state["tracks"]:
            self.track_of(horizon_of(horizon), UNRECORDED).restore(track)
        if self.memory and "memory" in state:
            self.memory.restore(state["memory"])
        elif self.memory:
            self.memory = memory_from(self.tracks, self.settings.limits)
        self.waiting.restore(state["waiting"])
        self.alerting.restore(state["alerting"], self.tracks)
        if not self.settings.band:
            # Only now do the episodes share the findings, and so learn why these have ended.
            for track in self.tracks.values():
                track.detectors.withdraw_extrapolation()
        if state["counts"] != NO_COUNTS:
            self.counts = {name: count(state["counts"].get(name, 0)) for name in COUNTERS}
        self.seq = {kind: count(state["seq"][kind]) for kind in self.seq}
        self.attachment = state.get("attachment")

    def _expire(self, now: float, undo: Undo) -> None:
        forecasts, outcomes = self.waiting.expire(now, undo)
        self.tally("expired_forecasts", forecasts, undo)
        self.tally("expired_outcomes", outcomes, undo)

    def _review(self, horizon: Horizon, track: Track, news: list[Message], undo: Undo) -> None:
        self.alerting.review(horizon, track, news, undo)
        if self.settings.alerts.rules:
            self.alerting.review_rules(horizon, track, self.stats, news, undo)
