"""What `watch` knows of the streams, kept in order of health."""

import time
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from streamuq.cli.screen.open_alerts import OpenAlerts, is_read, unread
from streamuq.service.client.health import Mutes, Rank, lacks_skill
from streamuq.service.protocol.groups import severity
from streamuq.service.protocol.wire import Message

Horizon = str | float | None
_FIGURES = ("crps", "skill", "coverage")
_PREDICTED = ("forecast", "interval", "epistemic")


@dataclass(slots=True)
class Window:
    """What the table shows of a window. Whole messages of 10,000 streams would take a gigabyte."""

    figures: Message = field(default_factory=dict)
    prediction: Message = field(default_factory=dict)
    fetched: bool = False


@dataclass(slots=True)
class _Stream:
    """What is known of one stream, and when it was last heard of."""

    rank: Rank | None = None
    windows: dict[Horizon, Window] = field(default_factory=dict)
    listed: Message = field(default_factory=dict)
    heard_at: float = 0.0  # when its alerts were last published


class Row(NamedTuple):
    """One window's line in the table."""

    stream: str
    horizon: Horizon
    window: Window
    rank: Rank


class Fleet:
    """The streams that `watch` follows, in order of health.

    Published messages keep it current. Replies fill in what came before them, or was dropped. A
    reply may be older than a message, so it comes with the time at which it was `asked`.
    """

    def __init__(self) -> None:
        self.alerts, self.mutes = OpenAlerts(), Mutes()
        self.states = Counter[int]()
        self._streams: dict[str, _Stream] = {}
        self._order: list[tuple[Rank, str]] = []

    def __len__(self) -> int:
        return len(self._streams)

    def rows(self, room: int) -> list[Row]:
        """The worst streams. Their further horizons share what room is left."""
        each = [list(islice(self._rows_of(name, rank), room)) for rank, name in self._order[:room]]
        most = 1
        while most < room and sum(min(len(rows), most + 1) for rows in each) <= room:
            most += 1
        return [row for rows in each for row in rows[:most]]

    def update(self, message: Message) -> None:
        name, now = message["stream"], time.monotonic()
        stream = self._stream(name)
        if message["type"] == "prediction":
            self._take_prediction(stream, message)
        elif message["type"] == "stats":
            self._take_stats(stream, message)
            self.alerts.replace(name, message["alerts"], now)
            stream.heard_at = now
        elif message["type"] == "alert":
            self.alerts.update(message, now)
            stream.heard_at = now
        self._place(name)

    def take_listed(self, listed: Message, asked: float) -> None:
        """Take in a row of a `streams` reply."""
        name, kinds = listed["stream"], sorted(listed["alerts"])
        stream = self._stream(name)
        if listed != stream.listed:
            stream.listed = listed
            self.doubt(name)
        if stream.heard_at < asked and kinds != sorted(a["kind"] for a in self.alerts.of(name)):
            self.alerts.replace(name, (unread(name, kind) for kind in kinds), asked)
        self._place(name)

    def take_view(self, view: Message, asked: float) -> None:
        name, stats = view["stream"], view["stats"]
        stream = self._stream(name)
        old = stream.windows
        stream.windows = {horizon: old.get(horizon) or Window() for horizon in stats["horizons"]}
        self._take_stats(stream, stats)
        window = stream.windows[stats["horizon"]]
        window.fetched, window.prediction = True, {}
        if view["prediction"]:
            window.prediction = {key: view["prediction"][key] for key in _PREDICTED}
        if stream.heard_at < asked or not all(map(is_read, self.alerts.of(name))):
            self.alerts.replace(name, stats["alerts"], asked)
        self._place(name)

    def keep_only(self, names: set[str], asked: float) -> None:
        for name in self._streams.keys() - names:
            self.forget(name, asked)

    def forget(self, name: str, asked: float) -> None:
        if name in self._streams and self._streams[name].heard_at < asked:
            self._unplace(name)
            self.alerts.replace(name, (), asked)
            del self._streams[name]

    def doubt(self, name: str) -> None:
        """Have a stream's figures fetched again when they are next shown."""
        if stream := self._streams.get(name):
            for window in stream.windows.values():
                window.fetched = False

    def set_mutes(self, listed: list[Message] | None) -> None:
        if (listed or []) != self.mutes.listed:
            self.mutes = Mutes(listed)
            for name in self.alerts.by_stream:
                self._place(name)

    def _rows_of(self, name: str, rank: Rank) -> Iterator[Row]:
        """A stream's rows, first those of the horizons that raised its alerts."""
        windows = self._streams[name].windows or {None: Window()}
        alerting = (alert["horizon"] for alert in self.alerts.of(name) if is_read(alert))
        for horizon in dict.fromkeys([*(h for h in alerting if h in windows), *windows]):
            yield Row(name, horizon, windows[horizon], rank)

    def _stream(self, name: str) -> _Stream:
        return self._streams.get(name) or self._streams.setdefault(name, _Stream())

    def _take_stats(self, stream: _Stream, stats: Message) -> None:
        window = stream.windows.setdefault(stats["horizon"], Window())
        window.figures = {key: stats["recent"][key] for key in _FIGURES}
        window.figures |= {"n": stats["n"], "warming_up": stats["warming_up"]}
        window.figures["lacks_skill"] = lacks_skill(stats)

    def _take_prediction(self, stream: _Stream, prediction: Message) -> None:
        window = stream.windows.setdefault(prediction["horizon"], Window())
        window.prediction = {key: prediction[key] for key in _PREDICTED}
        window.figures |= {"n": prediction["n"], "warming_up": prediction["warming_up"]}

    def _place(self, name: str) -> None:
        alerts = ((a["kind"], severity(a)) for a in self.alerts.of(name))
        rank, stream = self.mutes.rank(name, alerts), self._streams[name]
        if rank != stream.rank:
            self._unplace(name)
            stream.rank = rank
            insort(self._order, (rank, name))
            self.states[rank[0]] += 1

    def _unplace(self, name: str) -> None:
        if rank := self._streams[name].rank:
            del self._order[bisect_left(self._order, (rank, name))]
            self.states[rank[0]] -= 1
