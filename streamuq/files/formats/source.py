"""A file's bytes: unpacked, recognised by content rather than by extension, and decoded."""

import gzip
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

from streamuq._checks import shown
from streamuq._partial import scratch_folder
from streamuq.errors import InputError, StreamuqError
from streamuq.files.formats.encodings import Encoding, detect

_KINDS = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", b"ARROW1\0": "arrow", b"\xff" * 4: "arrow"}


class Source:
    """A file's bytes, with their format and encoding, which can be read many times.

    Pipes and gzip go to a temporary file, which `stack` removes.
    """

    def __init__(self, path: Path, encoding: str | None, stack: ExitStack) -> None:
        piped = str(path) == "-"
        self.name, self.path, self._stack = "stdin" if piped else str(path), path, stack
        try:
            if piped or not path.is_file():
                self.path = self._scratch()
                given = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
                with self.path.open("wb") as copy:
                    shutil.copyfileobj(given, copy)
            if self._head().startswith(b"\x1f\x8b"):
                packed, self.path = self.path, self._scratch()
                with gzip.open(packed) as unpacked, self.path.open("wb") as copy:
                    shutil.copyfileobj(unpacked, copy)
            head = self._head()
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {self.name}: {cause}") from None
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.name} is an old or locked workbook; save it as xlsx or CSV")
        self.kind = next((kind for start, kind in _KINDS.items() if head.startswith(start)), "text")
        self.is_columnar = self.kind in ("parquet", "arrow")
        told = encoding or self.kind != "text"
        self.encoding = Encoding(encoding or "") if told else detect(self.path, head)

    def _scratch(self) -> Path:
        return self._stack.enter_context(scratch_folder()) / "data"

    def _head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(4096)

    def library(self, module: str) -> Any:
        """Import a module that this format needs."""
        try:
            return import_module(module)
        except ImportError:
            raise InputError(f"reading {self.name} needs: pip install 'streamuq[files]'") from None

    @contextmanager
    def refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except StreamuqError:
            raise
        except Exception as error:  # No library has one exception for a damaged file.
            raise InputError(f"cannot read {self.name} as {self.kind}: {error}") from None

    @contextmanager
    def text(self, newline: str | None = None) -> Iterator[TextIO]:
        """Open the file as text. What cannot be decoded is refused with advice."""
        name, errors, _ = self.encoding
        try:
            with self.path.open(encoding=name, errors=errors, newline=newline) as file:
                yield file
        except (UnicodeError, LookupError):
            raise InputError(
                f"cannot read {self.name} as {shown(name)} text; name its encoding with --encoding"
            ) from None

    def lines(self) -> Iterator[str]:
        # CR CR LF is one line ending, which universal newlines would count as two.
        with self.text("\n" if b"\r\r\n" in self._head().replace(b"\0", b"") else None) as file:
            for line in file:
                yield line.lstrip("\ufeff").rstrip("\r\n\x1a") + "\n"
