"""Ordering more rows than memory should hold, through a temporary file."""

import pickle
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, Generic, NamedTuple, TypeVar

from streamuq.columns.arrays import Arrays
from streamuq.errors import InputError

Rows = TypeVar("Rows", bound=Arrays)
# About so many bytes of rows are in memory at a time. They are written in so many pieces.
BLOCK_BYTES, _PIECES = 64 * 2**20, 256


class _Piece(NamedTuple):
    """Where some sorted rows lie in the temporary file."""

    first: Any  # its least key
    offset: int


@contextmanager
def _temporary_file() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot use a temporary file: {error.strerror}; set TMPDIR") from None


def _close(file: IO[bytes]) -> None:
    # On a full disk, closing fails as the write did.
    with suppress(OSError):
        file.close()


class Sorter(Generic[Rows]):
    """Gives rows back in blocks, each with lesser keys than the next, until `stack` closes.

    A block is not sorted within, but rows with equal keys are in it in the order in which they
    were added. Rows that fit into one block never touch the disk.
    """

    def __init__(self, key: str, stack: ExitStack) -> None:
        """Sort by the field that `key` names."""
        self._key, self._stack = key, stack
        self._parts: list[Rows] = []
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._runs: list[list[_Piece]] = []
        self.count = 0

    def add(self, rows: Rows) -> None:
        if len(rows):
            self._parts.append(rows)
            self._bytes += rows.nbytes
            self.count += len(rows)
        if self._bytes > BLOCK_BYTES:
            self._write_run()

    def __iter__(self) -> Iterator[Rows]:
        if not self._runs:
            self._parts = [self._parts[0].joined(self._parts)] if self._parts else []
            yield from self._parts
            return
        if self._parts:
            self._write_run()
        firsts = sorted(piece.first for run in self._runs for piece in run)
        unread = [deque(run) for run in self._runs]
        left: list[list[Rows]] = [[] for _ in unread]
        for cut in (*firsts[_PIECES::_PIECES], None):
            parts = [
                part for run in zip(unread, left, strict=True) for part in self._before(cut, *run)
            ]
            if parts:
                block, parts = parts[0].joined(parts), []
                yield block

    def _before(self, cut: Any, unread: deque[_Piece], left: list[Rows]) -> Iterator[Rows]:
        """Take a run's rows whose keys are below `cut`; with None, all. Others go to `left`."""
        while unread and (cut is None or unread[0].first < cut):
            left.append(self._read(unread.popleft()))
        pieces, left[:] = left.copy(), []
        for rows in pieces:
            end = len(rows) if cut is None else getattr(rows, self._key).searchsorted(cut)
            if end:
                yield rows.take(slice(end))
            if end < len(rows):
                left.append(rows.take(slice(end, None)))

    def _write_run(self) -> None:
        rows, self._parts = self._parts[0].joined(self._parts), []
        size = max(len(rows) * BLOCK_BYTES // (self._bytes * _PIECES), 1)
        keys, pieces, self._bytes = getattr(rows, self._key), [], 0
        order = keys.argsort(kind="stable")
        with _temporary_file():
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                self._stack.callback(_close, self._file)
            for start in range(0, len(rows), size):
                pieces.append(_Piece(keys[order[start]], self._file.seek(0, 2)))
                pickle.dump(rows.take(order[start : start + size]), self._file, 5)
        self._runs.append(pieces)

    def _read(self, piece: _Piece) -> Rows:
        assert self._file is not None
        with _temporary_file():
            self._file.seek(piece.offset)
            rows: Rows = pickle.load(self._file)
        return rows
