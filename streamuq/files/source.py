"""A file's bytes: unpacked, recognised by content rather than by extension, and decoded."""

import codecs
import gzip
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from streamuq._checks import shown
from streamuq.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_KINDS = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp850", "mac_roman"]


class Source:
    """Can be read many times: pipes and gzip go to a temporary file, which `stack` removes."""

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
        self.kind = _KINDS.get(head[:4], "text")
        self.guessed = False
        self.encoding = encoding or (self._encoding(head) if self.kind == "text" else "")

    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(TemporaryDirectory(prefix="streamuq"))) / "data"

    def _head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(4096)

    def _encoding(self, head: bytes) -> str:
        for mark, name in _MARKS.items():
            if head.startswith(mark):
                return name
        if head.count(0) > len(head) // 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        try:
            with self.path.open(encoding="utf-8") as file:
                while file.read(1 << 16):
                    pass
        except UnicodeDecodeError:
            self.guessed = True
            return self._code_page()
        return "utf-8"

    def _code_page(self) -> str:
        from charset_normalizer import from_bytes

        with self.path.open(encoding="latin-1") as file:
            telling = "".join(islice((line for line in file if not line.isascii()), 200))
        matches = from_bytes(telling.encode("latin-1"), cp_isolation=_CODE_PAGES)
        best = matches.best()
        # A few accents fit many code pages equally well, so the commonest wins a near tie.
        if best is None or any(
            "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos + 0.05
            for match in matches
        ):
            return "cp1252"
        return best.encoding

    def lines(self) -> Iterator[str]:
        try:
            # CR CR LF is one line ending, which universal newlines would count as two.
            doubled = b"\r\r\n" in self._head().replace(b"\0", b"")
            with self.path.open(encoding=self.encoding, newline="\n" if doubled else None) as file:
                for line in file:
                    yield line.lstrip("\ufeff").rstrip("\r\n\x1a") + "\n"
        except (UnicodeError, LookupError):
            raise InputError(
                f"cannot read {self.name} as {shown(self.encoding)} text; "
                "name its encoding with --encoding"
            ) from None
