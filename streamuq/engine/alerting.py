"""A stream's alerts: from the findings of its windows, its silence, data and rules to messages."""

import math
from collections.abc import Callable, Mapping
from typing import Protocol

from streamuq._stored import State, count
from streamuq._text import date_of
from streamuq._undo import Undo, set_bytes
from streamuq.engine.episodes import Episodes, Source
from streamuq.engine.events import Horizon, Id, Message
from streamuq.engine.repair import repair_advice, retract_command
from streamuq.monitor import event_kernels
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.challengers.wording import KIND as CHALLENGER
from streamuq.monitor.challengers.wording import ending_of
from streamuq.monitor.detectors import Detectors
from streamuq.monitor.findings import Finding
from streamuq.monitor.inputs.bad_data import KIND as BAD_DATA
from streamuq.monitor.inputs.bad_data import BadData, Observation
from streamuq.monitor.inputs.silence import Silence
from streamuq.monitor.signals import DATA, SILENCE
from streamuq.monitor.statistics import Statistics

LOG_LENGTH = 100
_NO_ALERTS: list[Message] = []
_RULES_EVERY = 50
# How the names of `Detectors.side_findings` begin.
_SIDE_KINDS = ("segment ", f"{CHALLENGER} ")
_COSTLY_RULES_EVERY = 500


# An outcome's arrival, its own time or NaN, and how many ids wait with it, if it has forecasts.
Arrival = tuple[float, float, int]
NO_ARRIVAL = math.nan, math.nan, 0
_NO_OBSERVATION = Observation(0, None, math.nan, math.nan)


class Track(Protocol):
    """What alerts need of a window, whether it is the engine's or a table's."""

    detectors: Detectors
    statistics: Statistics

    def id_of(self, ticket: int) -> Id | None: ...

    def time_of(self, ticket: int) -> float | None: ...


class Alerting:
    """Turns one stream's findings into `alert` messages, and keeps their episodes and log."""

    __slots__ = (
        "_checks_data",
        "_options",
        "_stream",
        "_unchecked",
        "bad_data",
        "episodes",
        "log",
        "seq",
        "silence",
    )

    def __init__(self, stream: str, options: AlertOptions) -> None:
        self._stream, self._options, self._checks_data = stream, options, BAD_DATA in options.kinds
        self.episodes, self.silence, self.bad_data = Episodes(), Silence(options.silence), BadData()
        self.seq = 0
        self.log = _NO_ALERTS  # it is replaced and never changed
        self._unchecked = False  # whether the settings may have changed since alerts were raised

    def firing(self) -> list[Message]:
        return [dict(episode.firing) for episode in self.episodes.open.values()]

    def is_due(self, now: float) -> bool:
        """Whether `tick` would raise or resolve an alert."""
        wanted = "silence" in self._options.kinds
        return self._is_data_mended() or (wanted and self.silence.missing(now) is not None)

    def deadline(self, now: float) -> float:
        """A moment until which, from `now` on, no tick is due."""
        if self._is_data_mended():
            return -math.inf
        wanted = "silence" in self._options.kinds
        return self.silence.deadline(now) if wanted else math.inf

    def tick(self, now: float, news: list[Message], undo: Undo) -> None:
        self.silence.check(now, undo)
        self.review_silence(news, undo)
        self.review_data(news, undo)

    def watch_outcome(
        self,
        arrival: Arrival,
        observed: Observation | None,
        tracks: Mapping[Horizon, Track],
        window: int,
        undo: Undo,
    ) -> None:
        """Note an outcome's arrival, or check its pair, or both. Check a target only once."""
        silence, data, (now, time, waiting) = self.silence, self.bad_data, arrival
        observed = observed if self._checks_data else None
        _, _, forecast, outcome = observed or _NO_OBSERVATION
        rhythms, numbers = silence.numbers, data.numbers
        undo.append((set_bytes, rhythms, numbers, rhythms.tobytes(), numbers.tobytes()))
        signals = event_kernels.take_outcome(
            rhythms, now, time, waiting, numbers, data.past, forecast, outcome
        )
        if signals & SILENCE:
            silence.attend(signals, now, undo)
        if observed and signals & DATA:
            self.attend_to_data(signals, observed, tracks, window, undo)
        elif observed:
            data.note_repeats(observed, undo)

    def attend_to_data(
        self,
        signals: int,
        observed: Observation,
        tracks: Mapping[Horizon, Track],
        window: int,
        undo: Undo,
    ) -> None:
        """Do what the check of the data has asked for. Bad data excuses the windows' changes."""
        was_bad = self.bad_data.is_lasting
        self.bad_data.attend(signals, observed, window, undo)
        if was_bad or self.bad_data.is_lasting:
            for track in tracks.values():
                track.detectors.excuse(undo)

    def check_revision(self, observed: Observation, news: list[Message], undo: Undo) -> None:
        if not self._checks_data:
            self.bad_data.repaired(observed.id, undo)
        elif self.bad_data.revise(observed, undo):
            self.review_data(news, undo)

    def review_silence(self, news: list[Message], undo: Undo) -> None:
        if (self.silence.finding or self.episodes.open) and "silence" in self._options.kinds:
            self._tell((None, "silence"), self.silence.finding, None, news, undo)

    def review_data(self, news: list[Message], undo: Undo) -> None:
        if (self.bad_data.finding or self.episodes.open) and self._checks_data:
            self._tell((None, BAD_DATA), self.bad_data.finding, None, news, undo)

    def review(self, horizon: Horizon, track: Track, news: list[Message], undo: Undo) -> None:
        """Fire and resolve alerts to match a window's findings.

        Call after each live event of a window whose steps have returned a signal.
        """
        if self._unchecked:
            self.protect(undo)
            self._unchecked = False
            self.withdraw(False, news)
        self._tell((horizon, "watch"), track.detectors.told(undo), track, news, undo)
        findings = track.detectors.side_findings()
        if findings or self.episodes.open:
            told = (name for own, name in self.episodes.sources() if own == horizon)
            for name in dict.fromkeys((*(n for n in told if n.startswith(_SIDE_KINDS)), *findings)):
                self._tell((horizon, name), findings.get(name), track, news, undo)

    def review_rules(
        self,
        horizon: Horizon,
        track: Track,
        stats: Callable[[Horizon, bool, bool], Callable[[], Message]],
        news: list[Message],
        undo: Undo,
    ) -> None:
        """Check the users' rules against a window's figures, every so many events.

        Call after each live event of a window, if there are rules.
        """
        if track.detectors.events % _RULES_EVERY:
            return
        everything = track.detectors.events % _COSTLY_RULES_EVERY == 0
        rules = [rule for rule in self._options.rules if everything or not rule.costly]
        fresh = any(rule.costly for rule in rules)
        figures = stats(horizon, fresh, any(rule.is_on_segment for rule in rules))()
        for rule in rules:
            source = horizon, f"rule {rule.name}"
            finding = rule.check(figures, track.statistics.pairs)
            self._tell(
                source, finding and (self.episodes.told(source) or finding), track, news, undo
            )

    def _is_data_mended(self) -> bool:
        told = self.episodes.told((None, BAD_DATA))
        return bool(told and told.ended and self._checks_data)

    def protect(self, undo: Undo) -> None:
        """Note all that firing or resolving an alert changes."""
        undo.attributes(self)
        self.episodes.protect(undo)

    def _tell(
        self,
        source: Source,
        finding: Finding | None,
        track: Track | None,
        news: list[Message],
        undo: Undo,
    ) -> None:
        if (told := self.episodes.told(source)) is finding:
            return
        self.protect(undo)
        superseded = finding or (told and told.muted)
        self._release(source, "superseded" if superseded else "recovered", track, news)
        if finding:
            message = self._message(source[0], finding, track)
            if self.episodes.hold(source, finding, message):
                self.send(message, news)

    def _release(
        self, source: Source, reason: str, track: Track | None, news: list[Message]
    ) -> None:
        if resolved := self.episodes.release(source, reason):
            resolved["pairs"], resolved["time"] = self._position(resolved["kind"], track)
            flagged = self.bad_data.flagged
            if resolved["kind"] == BAD_DATA and flagged and resolved["reason"] == "recovered":
                resolved["evidence"] = resolved["evidence"] | self._repair(flagged)
                resolved["message"] += f" {repair_advice(self._stream, flagged, False)}"
            if resolved["kind"] == CHALLENGER:
                own = ending_of(resolved["detail"], resolved["reason"])
                resolved["message"] = own or resolved["message"]
            self.send(resolved, news)

    def send(self, message: Message, news: list[Message]) -> None:
        """Number an alert's message, log it, and add it to the news."""
        self.seq += 1
        self.log = [*self.log[1 - LOG_LENGTH :], message | {"seq": self.seq}]
        news.append(dict(self.log[-1]))

    def withdraw(self, everything: bool, news: list[Message]) -> None:
        """Resolve all open alerts, or those that the settings no longer ask for."""
        wanted = {*self._options.kinds, *(f"rule {rule.name}" for rule in self._options.rules)}
        for source in self.episodes.sources():
            finding = self.episodes.told(source)
            if everything or not (finding and (finding.kind in wanted or source[1] in wanted)):
                self._release(source, "withdrawn", None, news)

    def state(self) -> State:
        return {
            "seq": self.seq,
            "log": self.log,
            "silence": self.silence.state(),
            "bad_data": self.bad_data.state(),
            "episodes": self.episodes.state(),
        }

    def restore(self, state: State, tracks: Mapping[Horizon, Track]) -> None:
        self.seq = count(state["seq"])
        self.silence.restore(state["silence"])
        if "bad_data" in state:
            self.bad_data.restore(state["bad_data"])
        self.log = [self._as_own(alert) | {"seq": count(alert["seq"])} for alert in state["log"]]
        live = {(horizon, "watch"): track.detectors.findings() for horizon, track in tracks.items()}
        for horizon, track in tracks.items():
            live |= {(horizon, n): [each] for n, each in track.detectors.side_findings().items()}
        own = self.silence.finding, self.bad_data.finding
        live |= {(None, finding.kind): [finding] for finding in own if finding}
        self._unchecked = True
        self.episodes.restore(state["episodes"], live)
        for episode in self.episodes.open.values():
            episode.firing = self._as_own(episode.firing)

    def _as_own(self, alert: Message) -> Message:
        """A stored alert under this stream's name.

        It may have been stored under another name, which its command would repair.
        """
        own = alert | {"stream": self._stream}
        if alert["stream"] != self._stream and (command := alert["evidence"].get("command")):
            evidence = alert["evidence"] | self._repair(alert["evidence"]["ids"])
            own["message"] = alert["message"].replace(command, evidence["command"])
            own["evidence"] = evidence
        return own

    def _message(self, horizon: Horizon, finding: Finding, track: Track | None) -> Message:
        """The `alert` message that fires for a finding."""
        evidence, text = dict(finding.evidence), finding.message
        onset: Message = {"pairs": None, "id": None}
        if track:
            onset = {"pairs": finding.onset, "id": track.id_of(finding.onset)}
            onset["time"] = track.time_of(finding.onset)
        elif finding.kind == BAD_DATA:
            ids = evidence["ids"]
            onset |= {"id": ids[0], "time": evidence.pop("time")}
            evidence |= self._repair(ids)
            text += f" {repair_advice(self._stream, ids, self.bad_data.is_lasting)}"
        else:
            onset["time"] = self.silence.last_arrival(finding.detail)
        if finding.kind not in ("silence", "rule") and (date := date_of(onset["time"])):
            text = f"{'On' if finding.detail == 'absurd' else 'Since'} {date}: {text}"
        pairs, time = self._position(finding.kind, track)
        where = {"where": evidence.pop("where")} if "where" in evidence else {}
        return {
            "type": "alert",
            "stream": self._stream,
            "horizon": horizon,
            "seq": self.seq + 1,
            "episode": self.seq + 1,
            "kind": finding.kind,
            "detail": finding.detail,
            **where,
            "state": "firing",
            "pairs": pairs,
            "time": time,
            "onset": onset,
            "evidence": evidence,
            "message": text,
        }

    def _position(self, kind: str, track: Track | None) -> tuple[int | None, float | None]:
        """How many pairs there are, and the latest one's own time."""
        if track:
            return track.statistics.pairs, track.time_of(track.statistics.pairs - 1)
        return self.bad_data.seen if kind == BAD_DATA else None, self.silence.last_time("outcomes")

    def _repair(self, ids: list[Id]) -> Message:
        return {"ids": list(ids), "command": retract_command(self._stream, ids)}
