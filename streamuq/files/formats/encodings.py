"""Which encoding a text is in, and which others it might be in."""

import codecs
import re
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp850", "mac_roman"]
_STRAY = "streamuq-stray"
_ESCAPED = re.compile("[\udc80-\udcff]")
_WORD = re.compile(rb"[^\s,;|\"]*[\x80-\xff][^\s,;\"]*")


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


class Encoding(NamedTuple):
    """How to decode a file: a codec's name, and its handler of errors."""

    name: str
    errors: str = "strict"
    # What to tell the user, if it is a guess.
    doubt: str = ""


def detect(path: Path, head: bytes) -> Encoding:
    """The file's encoding by its byte order mark, or else as guessed from its bytes."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return Encoding(name)
    if head.count(0) > len(head) // 4:
        return Encoding("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    whole = stray = 0
    with path.open(encoding="utf-8", errors="surrogateescape") as file:
        while text := file.read(1 << 16):
            if not text.isascii():
                stray += (escaped := len(_ESCAPED.findall(text)))
                whole += len(text) - len(text.encode("ascii", "ignore")) - escaped
    if not stray:
        return Encoding("utf-8")
    if whole >= stray:
        # Not on import: the name holds for the whole process, and only commands read files.
        codecs.register_error(_STRAY, _as_cp1252)
        bytes_ = "1 byte that is" if stray == 1 else f"{stray:,} bytes that are"
        return Encoding("utf-8", _STRAY, f"was read as UTF-8, but for {bytes_} read as cp1252")
    with path.open(encoding="latin-1") as file:
        telling = "".join(islice((line for line in file if not line.isascii()), 200))
    return _code_page(telling.encode("latin-1"))


def _decoded(data: bytes, name: str) -> str:
    try:
        return data.decode(name)
    except UnicodeError:
        return ""


def _code_page(data: bytes) -> Encoding:
    """Guess the code page of text that is not UTF-8, and word the doubt."""
    from charset_normalizer import from_bytes

    matches = from_bytes(data, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accents fit many code pages equally well, so the commonest wins a near tie.
    western = best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos + 0.05
        for match in matches
    )
    name = "cp1252" if western or best is None else best.encoding
    # Common Chinese and Korean share their bytes. Korean has hardly any that are not Hangul.
    in_pairs = (
        bool(_decoded(data, "gb2312")) and len(re.findall(rb"[\xb0-\xf7][\xa1-\xfe]", data)) > 1
    )
    korean = _decoded(data, "cp949")
    if name == "cp949" or (in_pairs and name in ("cp1252", "cp850", "mac_roman", "cp932")):
        letters = [c for c in korean if c >= "\u3400"]
        common = sum("\uac00" <= c <= "\ud7a3" and len(c.encode("euc_kr")) == 2 for c in letters)
        hangul = bool(letters) and common >= 0.97 * len(letters)
        name = "cp949" if hangul or not _decoded(data, "gb18030") else "gb18030"
    word = (_WORD.findall(data) or [b""])[0]
    rivals = [n for n in ("gb18030", "cp949") if in_pairs and n != name and _decoded(word, n)]
    others = "".join(f"; as {rival} it is {_decoded(word, rival)[:30]!r}" for rival in rivals)
    example = word.decode(name, "replace")[:30]
    return Encoding(name, doubt=f"was read as {name}, a guess, in which it has {example!r}{others}")
