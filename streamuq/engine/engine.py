"""The engine as users call it."""

from collections.abc import Mapping
from typing import Any

from streamuq._checks import finite
from streamuq.engine.core import Core, completed
from streamuq.engine.events import Message
from streamuq.engine.settings import Profile


class Engine:
    """The service without its sockets: events in, messages out.

    The same events always give the same messages. docs/protocol.md describes both, and
    docs/settings.md the keyword settings.

    >>> engine = Engine(window=100)
    >>> [reply] = engine.handle({"type": "forecast", "stream": "load", "id": 1, "value": 50.0})
    >>> reply["type"], reply["warming_up"]
    ('prediction', True)
    >>> engine.handle({"type": "outcome", "stream": "load", "id": 1, "value": 53.0})[0]["crps"]
    3.0
    """

    def __init__(self, window: int = 1000, method: str = "conformal-idr", **settings: Any) -> None:
        self._core = Core(Profile({"window": window, "method": method, **settings}))
        self._now = 0.0

    def handle(self, event: Mapping[str, Any], now: float | None = None) -> list[Message]:
        """The reply to an event, then the other messages that it caused.

        A bad event raises nothing: its reply is an `error`. `now` is the time of arrival in
        seconds; without it the engine's clock stands still.
        """
        if now is not None:
            self._now = finite("now", now)
        reply, news = self._core.process(event, self._now)
        if news and news[0] is reply:
            return news
        return [completed(reply), *(message for message in news if message is not reply)]

    def tick(self, now: float) -> list[Message]:
        """Let time pass without an event. Returns the `silence` alerts that it raises."""
        self._now = now = finite("now", now)
        return [
            message for name in self._core.overdue(now) for message in self._core.tick(name, now)
        ]
