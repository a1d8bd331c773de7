"""What a node has published: for the socket, for subscribers that catch up, and for webhooks."""

import secrets
from collections.abc import Iterable
from itertools import chain

from streamuq._checks import one_of, whole
from streamuq.engine.core import Core
from streamuq.engine.events import Event
from streamuq.engine.stream import Stream
from streamuq.service.node.encoding import encoded, quantiles_in
from streamuq.service.node.history import History
from streamuq.service.node.webhooks.notifier import Notifier
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message
from streamuq.store.cards import NUMBERED, numbers_of
from streamuq.store.journal import Journal

Publication = tuple[bytes, bytes]
_SEQ_PLACES = {kind: place for place, kind in enumerate(NUMBERED)}
_SEQ_PLACES["quantiles"] = _SEQ_PLACES["prediction"]


class Publications:
    """Keeps a node's published messages and passes them on.

    Until `start`, what is published comes from a replay, and does not go to the socket.
    """

    def __init__(self, history_bytes: int, notifier: Notifier) -> None:
        self._history, self.notifier = History(history_bytes), notifier
        self._news: list[Publication] = []
        self._run, self._published = "", 0

    def start(self) -> None:
        self._run = secrets.token_hex(4)
        self.notifier.start()

    def stop(self) -> None:
        self.notifier.stop()

    def publish(self, message: Message, body: bytes | None = None) -> None:
        topic, body = wire.topic(message["type"], message["stream"]), body or encoded(message)
        if self._run:
            self._news.append((topic, body))
            self._published += 1
        if message["type"] != "alert":
            self._history.add(topic, message["seq"], body)
        else:
            self.notifier.put(message)

    def summarise(self, stats: list[Message]) -> None:
        """Send a window's `stats` to the server's own table of streams, and not to the socket."""
        self._news.append((wire.SUMMARIES, wire.encode(stats)))

    def take_news(self) -> list[Publication]:
        news, self._news = self._news, []
        return news

    def forget(self, stream: str) -> None:
        self._history.forget({wire.topic(kind, stream) for kind in wire.PUBLISHED_TYPES})

    def history(self, stream: Stream, request: Message) -> bytes:
        kind = one_of("message type in `of`", request.get("of"), wire.TOPIC_TYPES)
        after = whole("after", request.get("after", 0), 0, 2**63)
        if kind == "alert":
            bodies = [wire.encode(alert) for alert in stream.alerting.log if alert["seq"] > after]
        elif kind == "quantiles":
            predictions = self._history.after(wire.topic("prediction", stream.name), after)
            bodies = [*map(quantiles_in, predictions)]
        else:
            bodies = self._history.after(wire.topic(kind, stream.name), after)
        return wire.with_array({"type": "history", "stream": stream.name}, "messages", bodies)

    def prediction(self, question: Event, uncommitted: list[bytes]) -> Message | None:
        """The latest for the question's id, and for its horizon if it has one."""
        head: Message = {"type": "prediction", "stream": question.stream, "id": question.id}
        if question.horizon is not None:
            head["horizon"] = question.horizon
        # A prediction begins with these fields, after the three bytes that count its fields.
        start = wire.encode(head)[1:]
        kept = self._history.newest_first(wire.topic("prediction", question.stream))
        found = (body for body in chain(reversed(uncommitted), kept) if body.startswith(start, 3))
        return next(map(wire.decode, found), None)

    def positions(self, journal: Journal, core: Core, request: Message) -> Message:
        """The last `seq` of each topic asked for, unless nothing was published since `mark`."""
        mark = f"{self._run}.{self._published}"
        streams, types = request.get("streams"), request.get("types")
        if not isinstance(types, list) or request.get("mark") == mark:
            return {"mark": mark}
        names: Iterable[str] = core.names()
        if isinstance(streams, list):
            names = {name for name in streams if isinstance(name, str) and core.has(name)}
        places = {kind: place for kind, place in _SEQ_PLACES.items() if kind in types}
        positions: dict[str, int] = {}
        for name in names:
            stream = core.streams.get(name)
            seq = numbers_of(stream) if stream else journal.card(name).seq
            positions |= {f"{kind}/{name}": seq[k] for kind, k in places.items() if seq[k]}
        return {"mark": mark, "seq": positions}

    def status(self) -> Message:
        return {"published": self._published, **self.notifier.status()}
