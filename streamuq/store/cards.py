"""What is known of a stream without loading it."""

import struct
from typing import Any, NamedTuple, Self

import msgpack

from streamuq.engine.events import Horizon, Message
from streamuq.engine.issued import warming_up
from streamuq.engine.settings import Settings
from streamuq.engine.stream import Stream
from streamuq.monitor.figures import HEADLINE

# The types of message whose last `seq` a card holds, in the stored order.
NUMBERED = "prediction", "score", "stats", "alert"
# The deadline comes first and is not negative, so that cards compare as their deadlines do.
_DEADLINE = struct.Struct(">d")
_FINGERPRINT = slice(_DEADLINE.size, _DEADLINE.size + 8)
_EMPTY_ARRAY = 0x90
# Far above the rounding of a time.
_MARGIN = 0.001


class WindowCard(NamedTuple):
    """One window's counts and headline figures on its stream's card."""

    horizon: Horizon
    n: int
    pairs: int
    warming_up: bool
    headline: list[float | None]


class Card(NamedTuple):
    """A stream's open alerts, counts and windows, which can be read without loading it.

    Its encoding also has the stream's deadline, and the fingerprint of its settings.
    """

    firing: list[Message]
    seq: list[int]  # for each of `NUMBERED`
    waiting: int
    windows: list[WindowCard]

    @classmethod
    def of(cls, stream: Stream, with_figures: bool = False) -> Self:
        windows = []
        for horizon, track in stream.tracks.items():
            n, statistics = len(track.learner.window), track.statistics
            recent = statistics.recent_figures() if with_figures else {}
            own = n, statistics.counted, warming_up(n, stream.settings)
            windows.append(WindowCard(horizon, *own, [recent.get(name) for name in HEADLINE]))
        return cls(
            stream.alerting.firing(), numbers_of(stream), len(stream.waiting.entries), windows
        )

    @classmethod
    def decoded(cls, card: bytes) -> Self:
        *own, windows = msgpack.unpackb(card[_FINGERPRINT.stop :])
        fields: list[Any] = [*own, [WindowCard(*window) for window in windows]]
        return cls(*fields)


def numbers_of(stream: Stream) -> list[int]:
    return [stream.alerting.seq if kind == "alert" else stream.seq[kind] for kind in NUMBERED]


def encoded_card(stream: Stream, now: float) -> bytes:
    head = _DEADLINE.pack(max(stream.deadline(now) - _MARGIN, 0.0)) + stream.settings.fingerprint
    return head + bytes(msgpack.packb(Card.of(stream, with_figures=True)))


def is_outdated(card: bytes, settings: Settings) -> bool:
    """Whether the stream was stored under other settings than these."""
    return card[_FINGERPRINT] != settings.fingerprint


def has_alerts(card: bytes) -> bool:
    return card[_FINGERPRINT.stop + 1] != _EMPTY_ARRAY


def due_before(now: float) -> bytes:
    """The cards of streams that may be overdue at `now` are less than this."""
    return _DEADLINE.pack(max(now, 0.0)) + b"\xff" * 9
