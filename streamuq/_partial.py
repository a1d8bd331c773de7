"""Names for unfinished files, and the removal of those that killed runs have left.

A run locks `NAME.lock` before it makes `NAME.partial`, and removes them in the other order. The
system frees a lock when its process dies, so a lock that can be taken marks a leftover.
"""

import os
import re
import secrets
import shutil
import socket
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LOCK_NAME = re.compile(r"\.streamuq-(?P<machine>[0-9a-f]{8})-[0-9a-f]{16}\.lock")
# Some shared disks do not show one machine's locks to another.
_SECONDS_IF_FOREIGN = 24 * 3600
# A process searches a larger folder only once, or filling it would take quadratic time.
_MANY_FILES = 1000
_searched_once: set[Path] = set()


@contextmanager
def partial_path(folder: Path) -> Iterator[Path]:
    """An unused path in `folder`, for a file or a folder. What is there at the end is removed."""
    folder = folder.absolute()
    _remove_leftovers(folder)
    while True:
        lock = folder / f".streamuq-{_machine()}-{secrets.token_hex(8)}.lock"
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            # Until it is locked, another run can take it for a leftover.
            if _claim(descriptor) and lock.exists():
                yield lock.with_suffix(".partial")
                return
        finally:
            _remove_and_close(lock, descriptor)


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A private folder that is removed at the end. By default it is among the temporary files."""
    with partial_path(parent or Path(tempfile.gettempdir())) as folder:
        folder.mkdir(0o700)
        yield folder


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"


def _lock(descriptor: int) -> None:
    """Lock an open file until it is closed, or raise OSError at once."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _claim(descriptor: int) -> bool:
    """Lock a new file. Returns False if another run holds it."""
    try:
        _lock(descriptor)
    except OSError as error:
        # On a file system without locks no other run can take it either.
        return not isinstance(error, BlockingIOError if os.name == "posix" else PermissionError)
    return True


def _remove_and_close(lock: Path, descriptor: int) -> None:
    """Remove a lock and its partial path. If that fails, the lock stays for a later attempt."""
    partial = lock.with_suffix(".partial")
    with suppress(OSError):
        try:
            if partial.is_dir():
                shutil.rmtree(partial)
            else:
                partial.unlink(missing_ok=True)
            if sys.platform != "win32":
                lock.unlink()
        finally:
            os.close(descriptor)
        # Windows removes no file that is open.
        lock.unlink(missing_ok=True)


def _remove_leftovers(folder: Path) -> None:
    """Remove the partial paths that runs which have died left in this folder."""
    if folder in _searched_once:
        return
    try:
        names = os.listdir(folder)
    except OSError:
        return
    if len(names) > _MANY_FILES:
        _searched_once.add(folder)
    for found in filter(None, map(_LOCK_NAME.fullmatch, names)):
        lock = folder / found.string
        with suppress(OSError):
            if found["machine"] == _machine() or _seconds_unchanged(lock) > _SECONDS_IF_FOREIGN:
                _remove_unless_held(lock)


def _seconds_unchanged(lock: Path) -> float:
    paths = filter(Path.exists, (lock, lock.with_suffix(".partial")))
    return time.time() - max((path.stat().st_mtime for path in paths), default=0)


def _remove_unless_held(lock: Path) -> None:
    descriptor = os.open(lock, os.O_RDWR)
    try:
        _lock(descriptor)
    except OSError:
        os.close(descriptor)
    else:
        _remove_and_close(lock, descriptor)
