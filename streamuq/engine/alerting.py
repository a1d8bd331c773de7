"""A stream's alerts: from the findings of its windows, its silence and its rules to messages."""

from collections.abc import Callable
from dataclasses import asdict

from streamuq._stored import State, count, rebuilt
from streamuq._undo import Undo
from streamuq.engine.episodes import Episodes, Source
from streamuq.engine.events import Horizon, Message
from streamuq.engine.track import Track
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.findings import Finding
from streamuq.monitor.silence import Silence

LOG_LENGTH = 100
_RULES_EVERY = 50
_COSTLY_RULES_EVERY = 500


class Alerting:
    def __init__(self, stream: str, options: AlertOptions) -> None:
        self._stream, self._options = stream, options
        self.episodes, self.silence = Episodes(), Silence()
        self.seq = 0
        self.log: list[Message] = []
        self._unchecked = True  # the settings may have changed since the alerts were stored

    def protect(self, undo: Undo) -> None:
        """Call before anything here changes."""
        undo.attributes(self)
        self.silence.protect(undo)
        self.episodes.protect(undo)

    def firing(self) -> list[Message]:
        return [dict(episode.firing) for episode in self.episodes.open.values()]

    def is_silent(self, now: float) -> bool:
        """Whether `tick` would raise an alert."""
        wanted = "silence" in self._options.kinds
        return wanted and self.silence.missing(now, self._options.silence) is not None

    def tick(self, now: float, news: list[Message]) -> None:
        self.silence.check(now, self._options.silence)
        self.review_silence(news)

    def review_silence(self, news: list[Message]) -> None:
        if (self.silence.finding or self.episodes.open) and "silence" in self._options.kinds:
            self._tell((None, "silence"), self.silence.finding, None, news)

    def review(
        self,
        horizon: Horizon,
        track: Track,
        stats: Callable[[Horizon, bool], Callable[[], Message]],
        news: list[Message],
    ) -> None:
        """Call after each live event of a window."""
        if self._unchecked:
            self._unchecked = False
            self.withdraw(False, news)
        if self.episodes.open or track.detectors.findings():
            self._tell((horizon, "watch"), track.detectors.told(self._options), track, news)
        track.events += 1
        if track.events % _RULES_EVERY or not self._options.rules:
            return
        everything = track.events % _COSTLY_RULES_EVERY == 0
        rules = [rule for rule in self._options.rules if everything or not rule.costly]
        figures = stats(horizon, any(rule.costly for rule in rules))()
        for rule in rules:
            source = horizon, f"rule {rule.name}"
            finding = rule.check(figures, track.statistics.pairs)
            self._tell(source, finding and (self.episodes.told(source) or finding), track, news)

    def _tell(
        self, source: Source, finding: Finding | None, track: Track | None, news: list[Message]
    ) -> None:
        if self.episodes.told(source) is finding:
            return
        self._release(source, "superseded" if finding else "recovered", track, news)
        if finding:
            message = self._message(source[0], finding, track)
            if self.episodes.hold(source, finding, message):
                self._send(message, news)

    def _release(
        self, source: Source, reason: str, track: Track | None, news: list[Message]
    ) -> None:
        if resolved := self.episodes.release(source, reason):
            self._send(resolved | {"pairs": track and track.statistics.pairs}, news)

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
            "silence": asdict(self.silence),
            "episodes": self.episodes.state(),
        }

    def restore(self, state: State, tracks: dict[Horizon, Track]) -> None:
        self.seq, self.silence = count(state["seq"]), rebuilt(Silence, state["silence"])
        self.log = [
            alert | {"stream": self._stream, "seq": count(alert["seq"])} for alert in state["log"]
        ]
        live = {(horizon, "watch"): track.detectors.findings() for horizon, track in tracks.items()}
        live[None, "silence"] = [self.silence.finding] if self.silence.finding else []
        self.episodes.restore(state["episodes"], live)
        for episode in self.episodes.open.values():
            episode.firing["stream"] = self._stream

    def _message(self, horizon: Horizon, finding: Finding, track: Track | None) -> Message:
        onset: Message
        if track:
            onset = {
                "pairs": finding.onset,
                "id": track.recent_ids.id_of(finding.onset),
                "time": None,
            }
        else:
            silence = self.silence
            rhythm = silence.forecasts if finding.detail == "forecasts" else silence.outcomes
            onset = {"pairs": None, "id": None, "time": rhythm.last}
        return {
            "type": "alert",
            "stream": self._stream,
            "horizon": horizon,
            "seq": self.seq + 1,
            "episode": self.seq + 1,
            "kind": finding.kind,
            "detail": finding.detail,
            "state": "firing",
            "pairs": track and track.statistics.pairs,
            "onset": onset,
            "evidence": dict(finding.evidence),
            "message": finding.message,
        }
