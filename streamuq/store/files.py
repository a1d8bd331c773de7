"""Putting a store's files in place, so that they outlast a power cut."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _flush(path: Path, mode: int) -> None:
    """Force a file or a folder onto the disk."""
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":
            import fcntl

            # There fsync stops at the drive's cache. Not every file system can do more.
            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    finally:
        os.close(descriptor)


def move(path: Path, target: Path) -> None:
    """Rename a file, flushing it before and its folder afterwards."""
    _flush(path, os.O_RDWR)
    path.replace(target)
    # The folder may itself be new. Windows, and some file systems, cannot flush a folder.
    for folder in target.absolute().parents[:2]:
        with suppress(OSError):
            _flush(folder, os.O_RDONLY)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a path to write, which then becomes `path`.

    The file appears whole or not at all, so an empty one always means damage.
    """
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        yield partial
        move(partial, path)
    finally:
        partial.unlink(missing_ok=True)
