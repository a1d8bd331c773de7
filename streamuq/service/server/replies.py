"""Gathering the replies to one request into one frame, in bounded memory."""

import contextlib
import mmap
import tempfile
from collections.abc import Callable
from typing import BinaryIO, Protocol

from streamuq.service.protocol import wire

Frame = bytes | mmap.mmap
# A frame moves to a temporary file in pieces of this size, once it has outgrown one.
PIECE_BYTES = 16 * 2**20


class Replies(Protocol):
    """Where the replies to one request's events go."""

    def begin(self) -> bool:
        """Whether the request is still to be taken. The first answer stands."""

    def has_room(self, place: int) -> bool:
        """Whether replies from this place on can be held now."""

    def put(self, place: int, body: bytes) -> None: ...


class Refusals:
    """Reports only the causes of errors, for events whose sender takes no replies."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report

    def begin(self) -> bool:
        return True

    def has_room(self, place: int) -> bool:
        return True

    def put(self, place: int, body: bytes) -> None:
        if body.startswith(wire.ERROR_START, 1):
            self._report(wire.decode(body)["message"])


class ReplyFrame:
    """Gathers one request's replies into one frame, on disk if they are large.

    `done` gets the frame once it is complete, or None if the request was not `wanted`.
    """

    def __init__(
        self,
        count: int,
        batch: bool,
        wanted: Callable[[], bool],
        done: Callable[[Frame | None], None],
    ) -> None:
        self._count, self._wanted, self._done = count, wanted, done
        self._begun: bool | None = None
        self._next = self._ordered_bytes = self._early_bytes = self._filed_bytes = 0
        self._ordered = [wire.array_header(count)] if batch else []
        self._early: dict[int, bytes] = {}
        self._file: BinaryIO | None = None

    def begin(self) -> bool:
        if self._begun is None:
            self._begun = self._wanted()
            if not self._begun:
                self._done(None)
        return self._begun

    def has_room(self, place: int) -> bool:
        return place == self._next or self._early_bytes < PIECE_BYTES

    def put(self, place: int, body: bytes) -> None:
        """Take one reply, in any order. The last one completes the frame."""
        self._early[place] = body
        self._early_bytes += len(body)
        while self._next in self._early:
            self._ordered.append(body := self._early.pop(self._next))
            self._early_bytes -= len(body)
            self._ordered_bytes += len(body)
            self._next += 1
        if self._ordered_bytes > PIECE_BYTES or (self._file and self._next == self._count):
            self._spill()
        if self._next == self._count:
            self._done(self._frame())

    def _spill(self) -> None:
        # Where the file cannot be written, memory has to do.
        with contextlib.suppress(OSError):
            self._ordered_bytes, piece = 0, b"".join(self._ordered)
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._file.seek(self._filed_bytes)
            if self._file.write(piece) == len(piece):
                self._filed_bytes, self._ordered = self._filed_bytes + len(piece), []

    def _frame(self) -> Frame:
        """The whole frame. One that lies on disk is mapped, and not read."""
        if self._file:
            with self._file as file:
                if self._filed_bytes:
                    filed = mmap.mmap(file.fileno(), self._filed_bytes, access=mmap.ACCESS_READ)
                    if not self._ordered:
                        return filed
                    self._ordered.insert(0, filed[:])
        frame, self._ordered = b"".join(self._ordered), []
        return frame
