"""The engine as users call it."""

import threading
from collections.abc import Mapping
from typing import Any

from streamuq._checks import finite
from streamuq._stored import from_document, to_document
from streamuq._undo import Undo, atomically
from streamuq.engine import old_classes, old_pickles
from streamuq.engine.core import Core, Reply, completed
from streamuq.engine.events import Message
from streamuq.engine.issued import PredictionMessage, listed
from streamuq.engine.settings import Profile

# A pickle names `Engine` before any class inside it, so this is in time for all of them.
old_classes.install()


class Engine:
    """The service without its sockets: events in, messages out.

    The same events always give the same messages. docs/reference/protocol.md describes both, and
    docs/reference/settings.md the keyword settings. Threads may share an engine. A call that is
    cut short, by Ctrl-C or by anything else, applies whole or not at all.

    >>> engine = Engine(window=100)
    >>> [reply] = engine.handle({"type": "forecast", "stream": "load", "id": 1, "value": 50.0})
    >>> reply["type"], reply["warming_up"]
    ('prediction', True)
    >>> engine.handle({"type": "outcome", "stream": "load", "id": 1, "value": 53.0})[0]["crps"]
    3.0
    """

    def __init__(self, window: int = 1000, method: str = "conformal-idr", **settings: Any) -> None:
        self._core = Core(Profile({"window": window, "method": method, **settings}))
        self._now, self._lock = 0.0, threading.RLock()

    def handle(self, event: Mapping[str, Any], now: float | None = None) -> list[Message]:
        """The reply to an event, then the other messages that it caused.

        A bad event raises nothing: its reply is an `error`. `now` is the time of arrival in
        seconds; without it the engine's clock stands still.
        """
        with self._lock:
            undo, before = Undo(), self._now
            # As `atomically` does, without its two calls.
            try:
                if now is not None:
                    self._now = finite("now", now)
                reply, news, _ = self._core.process(event, self._now, undo)
                if not (news and news[0] is reply):
                    return _reply_first(reply, news)
                if type(reply) is PredictionMessage:
                    news[0] = listed(reply)
                return news
            except BaseException:
                self._now = before
                undo.roll_back()
                raise

    def tick(self, now: float) -> list[Message]:
        """Let time pass without an event. Returns the alerts that it calls for."""
        with self._lock:
            return atomically(self._tick, finite("now", now))

    def __getstate__(self) -> tuple[dict[str, Any], bytes]:
        with self._lock:
            streams = [[name, stream.state()] for name, stream in self._core.streams.items()]
            pools = [[name, pool.state()] for name, pool in self._core.pools.items()]
            document = to_document("engine", {"now": self._now, "streams": streams, "pools": pools})
        return self._core.profile.values, document

    def __setstate__(self, saved: tuple[dict[str, Any], bytes] | dict[str, Any]) -> None:
        if isinstance(saved, dict):
            # Format 1 pickled the attributes, and with them any that a user had added.
            vars(self).update(saved)
            saved = old_pickles.converted(saved["_core"], saved["_now"])
        Engine.__init__(self, **saved[0])
        state = from_document(saved[1], "engine", "the pickled engine")
        self._now = state["now"]
        for name, stream in state["streams"]:
            self._core.install(name, stream)
        for name, pool in state["pools"]:
            self._core.install_pool(name, pool)

    def _tick(self, now: float, undo: Undo) -> list[Message]:
        undo.append((setattr, self, "_now", self._now))
        self._now, core = now, self._core
        return [message for name in core.overdue(now) for message in core.tick(name, now, undo)]


def _reply_first(reply: Reply, news: list[Message]) -> list[Message]:
    # A forecast that asks for its quantiles only is spared the whole prediction.
    others = (each for each in news if each is not reply and each["type"] != "prediction")
    return [listed(completed(reply)), *others]
