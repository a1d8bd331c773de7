"""Numbers as people write them. The decimal mark is decided from a whole column."""

import re
import unicodedata
from collections.abc import Sequence

from streamuq._checks import LARGEST, shown
from streamuq.errors import InputError

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "n/e", "#n/a", "<na>", "missing"}
_MISSING |= {"-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n"}
_TIDY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019'", "--     ", "$€£¥")
_WIDE = re.compile("[\uff01-\uff5e]+")
_PLAIN = re.compile(r"-?\d{1,99}(?:\.\d+)?").fullmatch


def _form(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ]\d{{2,3}})*[{group} ]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


class Native(str):
    """A number that its file stores as a number, so that no decimal mark is in doubt."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def number(cell: str, mark: str) -> float | None:
    """None unless the cell is a finite number when written with this decimal mark."""
    if mark == "." and _PLAIN(cell):
        return float(cell)
    if type(cell) is not Native:
        if not cell.isascii():
            # Full-width forms only: folding a superscript would change the number.
            cell = _WIDE.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
        cell = cell.lstrip("'").translate(_TIDY).removesuffix("%").strip()
        if cell.startswith("(") and cell.endswith(")"):
            cell = "-" + cell[1:-1].strip()
        elif cell.endswith("-"):
            cell = "-" + cell[:-1]
        if not _FORMS[mark].fullmatch(cell):
            return None
        cell = cell.replace("," if mark == "." else ".", "").replace(" ", "").replace(",", ".")
    value = float(cell)
    return value if abs(value) <= LARGEST else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


class NumberSurvey:
    """The first cell of a column that proves each mark, and the first that reads both ways."""

    def __init__(self) -> None:
        self.proofs: dict[str, tuple[int, str]] = {}
        self.doubt: tuple[int, str] | None = None

    def see(self, line: int, cell: str) -> None:
        if type(cell) is Native or ("," not in cell and ("." in self.proofs or "." not in cell)):
            return
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            self.proofs.setdefault("," if point is None else ".", (line, cell))
        elif point != comma:
            self.doubt = self.doubt or (line, cell)

    def mark(self, others: Sequence["NumberSurvey"], usual: str | None, name: str) -> str:
        """`usual` is the mark that the file's format implies, if it implies one."""
        advice = "say which mark is decimal with --decimal point or --decimal comma"
        if len(self.proofs) == 2:
            both = " and ".join(f"{shown(c)} on line {n}" for n, c in self.proofs.values())
            raise InputError(f"{name} mixes decimal marks: {both}; {advice}")
        proven = set(self.proofs) or {mark for other in others for mark in other.proofs}
        if len(proven) == 1:
            return proven.pop()
        if self.doubt and not (usual and usual in self.doubt[1]):
            line, cell = self.doubt
            raise InputError(
                f"{name}, line {line}: {shown(cell)} may have a decimal or a thousands mark; "
                + advice
            )
        return "."
