"""The alerts that `watch` knows of, in groups that started together."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from streamuq.service.protocol.groups import by_cause
from streamuq.service.protocol.wire import Message

# An alert joins the latest group of its kind if that last grew less than this long ago.
_TOGETHER_SECONDS = 60.0
_MOST_RESOLVED = 100_000


def unread(stream: str, kind: str) -> Message:
    """Stands in for an alert of which a listing has given only the kind."""
    return {"stream": stream, "kind": kind, "detail": None, "state": "firing", "episode": kind}


def is_read(alert: Message) -> bool:
    return "evidence" in alert


@dataclass(eq=False)
class OpenAlerts:
    """The firing alerts by stream, and those that were lately resolved."""

    by_stream: dict[str, list[Message]] = field(default_factory=dict)
    # The latest that ended together, by stream and episode.
    resolved: dict[tuple[str, int], Message] = field(default_factory=dict)
    changes: int = 0
    # When the group of each open alert began, by stream and kind.
    _began: dict[tuple[str, str], float] = field(default_factory=dict)
    # When the latest group of each kind began, and when it last grew.
    _latest: dict[str, tuple[float, float]] = field(default_factory=dict)
    _resolved_at: float = 0.0

    def of(self, stream: str) -> list[Message]:
        return self.by_stream.get(stream, [])

    def unread_streams(self) -> list[str]:
        """The streams with an alert whose message has yet to be fetched.

        Rare kinds first, so that a lone alert does not wait for thousands of another kind.
        """
        waiting = (a for alerts in self.by_stream.values() for a in alerts if not is_read(a))
        return [alert["stream"] for group in sorted(by_cause(waiting), key=len) for alert in group]

    def replace(self, stream: str, alerts: Iterable[Message], now: float) -> None:
        old, new = self.of(stream), list(alerts)
        if old == new:
            return
        self.changes += 1
        before, after = ({alert["kind"] for alert in each} for each in (old, new))
        for kind in before - after:
            del self._began[stream, kind]
        for kind in after - before:
            began, grew = self._latest.get(kind, (now, now))
            began = began if now - grew < _TOGETHER_SECONDS else now
            self._began[stream, kind], self._latest[kind] = began, (began, now)
        if new:
            self.by_stream[stream] = new
        else:
            del self.by_stream[stream]

    def update(self, alert: Message, now: float) -> None:
        stream, same = alert["stream"], (alert["episode"], alert["kind"])
        others = [each for each in self.of(stream) if each["episode"] not in same]
        if alert["state"] == "firing":
            self.replace(stream, [*others, alert], now)
            return
        self.replace(stream, others, now)
        if now - self._resolved_at > _TOGETHER_SECONDS or len(self.resolved) >= _MOST_RESOLVED:
            self.resolved = {}
        self.resolved[stream, alert["episode"]], self._resolved_at = alert, now
        self.changes += 1

    def groups(self, alerts: Iterable[Message]) -> list[list[Message]]:
        """Some open alerts, by cause and by when they began. The newest group is first."""
        together: dict[float, list[Message]] = {}
        for alert in alerts:
            together.setdefault(self._began[alert["stream"], alert["kind"]], []).append(alert)
        newest_first = sorted(together, reverse=True)
        return [group for began in newest_first for group in by_cause(together[began])]
