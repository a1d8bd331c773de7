"""A stream's alerts: from the findings of its windows, its silence, data and rules to messages."""

import math
from collections.abc import Callable

from streamuq._stored import State, as_state, count
from streamuq._text import date_of
from streamuq._undo import Undo
from streamuq.engine.episodes import Episodes, Source
from streamuq.engine.events import Horizon, Id, Message
from streamuq.engine.repair import repair_advice, retract_command
from streamuq.engine.track import Track
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.findings import Finding
from streamuq.monitor.inputs.bad_data import KIND as BAD_DATA
from streamuq.monitor.inputs.bad_data import BadData, Case
from streamuq.monitor.inputs.silence import Silence

LOG_LENGTH = 100
_RULES_EVERY = 50
_COSTLY_RULES_EVERY = 500


class Alerting:
    __slots__ = (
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
        self._stream, self._options = stream, options
        self.episodes, self.silence, self.bad_data = Episodes(), Silence(), BadData()
        self.seq = 0
        self.log: list[Message] = []
        self._unchecked = False  # whether the settings may have changed since alerts were raised

    def firing(self) -> list[Message]:
        return [dict(episode.firing) for episode in self.episodes.open.values()]

    def is_due(self, now: float) -> bool:
        """Whether `tick` would raise or resolve an alert."""
        wanted = "silence" in self._options.kinds
        return self._is_data_mended() or (
            wanted and self.silence.missing(now, self._options.silence) is not None
        )

    def deadline(self, now: float) -> float:
        """It is not due between `now` and this moment."""
        if self._is_data_mended():
            return -math.inf
        wanted = "silence" in self._options.kinds
        return self.silence.deadline(now, self._options.silence) if wanted else math.inf

    def tick(self, now: float, news: list[Message], undo: Undo) -> None:
        self.silence.check(now, self._options.silence, undo)
        self.review_silence(news, undo)
        self.review_data(news, undo)

    def check_data(self, case: Case, window: int, undo: Undo) -> bool:
        """Call once for each target. Returns whether the data is bad, or was until this one."""
        if BAD_DATA not in self._options.kinds:
            return False
        was_bad = self.bad_data.is_lasting
        self.bad_data.observe(case, window, undo)
        return was_bad or self.bad_data.is_lasting

    def check_revision(self, case: Case, news: list[Message], undo: Undo) -> None:
        if BAD_DATA not in self._options.kinds:
            self.bad_data.repaired(case.id, undo)
        elif self.bad_data.revise(case, undo):
            self.review_data(news, undo)

    def review_silence(self, news: list[Message], undo: Undo) -> None:
        if (self.silence.finding or self.episodes.open) and "silence" in self._options.kinds:
            self._tell((None, "silence"), self.silence.finding, None, news, undo)

    def review_data(self, news: list[Message], undo: Undo) -> None:
        if (self.bad_data.finding or self.episodes.open) and BAD_DATA in self._options.kinds:
            self._tell((None, BAD_DATA), self.bad_data.finding, None, news, undo)

    def review(
        self,
        horizon: Horizon,
        track: Track,
        stats: Callable[[Horizon, bool], Callable[[], Message]],
        news: list[Message],
        undo: Undo,
    ) -> None:
        """Call after each live event of a window."""
        if self._unchecked:
            self._protect(undo)
            self._unchecked = False
            self.withdraw(False, news)
        if self.episodes.open or track.detectors.has_findings:
            self._tell((horizon, "watch"), track.detectors.told(self._options), track, news, undo)
        track.events += 1
        if track.events % _RULES_EVERY or not self._options.rules:
            return
        everything = track.events % _COSTLY_RULES_EVERY == 0
        rules = [rule for rule in self._options.rules if everything or not rule.costly]
        figures = stats(horizon, any(rule.costly for rule in rules))()
        for rule in rules:
            source = horizon, f"rule {rule.name}"
            finding = rule.check(figures, track.statistics.pairs)
            self._tell(
                source, finding and (self.episodes.told(source) or finding), track, news, undo
            )

    def _is_data_mended(self) -> bool:
        told = self.episodes.told((None, BAD_DATA))
        return bool(told and told.ended and BAD_DATA in self._options.kinds)

    def _protect(self, undo: Undo) -> None:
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
        self._protect(undo)
        superseded = finding or (told and told.muted)
        self._release(source, "superseded" if superseded else "recovered", track, news)
        if finding:
            message = self._message(source[0], finding, track)
            if self.episodes.hold(source, finding, message):
                self._send(message, news)

    def _release(
        self, source: Source, reason: str, track: Track | None, news: list[Message]
    ) -> None:
        if resolved := self.episodes.release(source, reason):
            resolved["pairs"], resolved["time"] = self._position(resolved["kind"], track)
            flagged = self.bad_data.flagged
            if resolved["kind"] == BAD_DATA and flagged and resolved["reason"] == "recovered":
                resolved["evidence"] = resolved["evidence"] | self._repair(flagged)
                resolved["message"] += f" {repair_advice(self._stream, flagged, False)}"
            self._send(resolved, news)

    def _send(self, message: Message, news: list[Message]) -> None:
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
            "silence": as_state(self.silence),
            "bad_data": self.bad_data.state(),
            "episodes": self.episodes.state(),
        }

    def restore(self, state: State, tracks: dict[Horizon, Track]) -> None:
        self.seq, self.silence = count(state["seq"]), Silence.restored(state["silence"])
        if "bad_data" in state:
            self.bad_data.restore(state["bad_data"])
        self.log = [self._as_own(alert) | {"seq": count(alert["seq"])} for alert in state["log"]]
        live = {(horizon, "watch"): track.detectors.findings() for horizon, track in tracks.items()}
        own = self.silence.finding, self.bad_data.finding
        live |= {(None, finding.kind): [finding] for finding in own if finding}
        self._unchecked = True
        self.episodes.restore(state["episodes"], live)
        for episode in self.episodes.open.values():
            episode.firing = self._as_own(episode.firing)

    def _as_own(self, alert: Message) -> Message:
        """It may have been stored under another name, which its command would repair."""
        own = alert | {"stream": self._stream}
        if alert["stream"] != self._stream and (command := alert["evidence"].get("command")):
            evidence = alert["evidence"] | self._repair(alert["evidence"]["ids"])
            own["message"] = alert["message"].replace(command, evidence["command"])
            own["evidence"] = evidence
        return own

    def _message(self, horizon: Horizon, finding: Finding, track: Track | None) -> Message:
        evidence, text = dict(finding.evidence), finding.message
        onset: Message = {"pairs": None, "id": None}
        if track:
            onset = {"pairs": finding.onset, "id": track.recent_ids.id_of(finding.onset)}
            onset["time"] = track.time_of(finding.onset)
        elif finding.kind == BAD_DATA:
            ids = evidence["ids"]
            onset |= {"id": ids[0], "time": evidence.pop("time")}
            evidence |= self._repair(ids)
            text += f" {repair_advice(self._stream, ids, self.bad_data.is_lasting)}"
        else:
            onset["time"] = self.silence.side(finding.detail).arrivals.last
        if finding.kind not in ("silence", "rule") and (date := date_of(onset["time"])):
            text = f"{'On' if finding.detail == 'absurd' else 'Since'} {date}: {text}"
        pairs, time = self._position(finding.kind, track)
        return {
            "type": "alert",
            "stream": self._stream,
            "horizon": horizon,
            "seq": self.seq + 1,
            "episode": self.seq + 1,
            "kind": finding.kind,
            "detail": finding.detail,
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
        times = self.silence.outcomes.times
        return self.bad_data.seen if kind == BAD_DATA else None, times.last if times else None

    def _repair(self, ids: list[Id]) -> Message:
        return {"ids": list(ids), "command": retract_command(self._stream, ids)}
