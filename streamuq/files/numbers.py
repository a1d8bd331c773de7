"""Numbers as people write them. The decimal mark is decided from a whole column."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from streamuq._checks import LARGEST, Floats, Ints, shown
from streamuq.errors import InputError
from streamuq.files.lines import CellOnLine, ShownLine

_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "n/e", "#n/a", "<na>", "missing"}
_MISSING |= {"-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n"}
_TIDY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019'", "--     ", "$€£¥")
_WIDE = re.compile("[\uff01-\uff5e]+")
_PLAIN = re.compile(r"-?\d{1,99}(?:\.\d+)?").fullmatch
# Without a digit, or like a date.
_NO_NUMBER = re.compile(r"\D*$|\d+-\d").match
_WITH_COMMA = re.compile(r"-?[0-9]+,[0-9]+").fullmatch
_EITHER_WAY = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch


def _form(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ]\d{{2,3}})*[{group} ]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


class NumberText(str):
    """The text of a cell that its file stores as a number, so that no decimal mark is in doubt.

    It is a kind of text, since one column of JSON or xlsx may hold both numbers and text.
    """


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def number(cell: str, mark: str) -> float | None:
    """The finite number that a cell holds under this decimal mark, or None."""
    if mark == "." and _PLAIN(cell):
        return float(cell)
    if type(cell) is not NumberText:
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


def numbers_in(cells: Sequence[str], mark: str) -> Floats:
    """What `number` gives for each cell, with NaN for None. `float` reads those that it can."""

    def read(cell: str) -> float | None:
        if "_" not in cell and (mark == "." or "." not in cell):
            try:
                return float(cell.replace(mark, "."))
            except ValueError:
                pass
        return number(cell, mark) if cell else None

    try:
        plain = mark == "." and "_" not in "".join(cells)
        values = np.fromiter(map(float if plain else read, cells), np.float64, len(cells))
    except ValueError:
        values = np.fromiter(map(read, cells), np.float64, len(cells))
    values[np.abs(values) > LARGEST] = np.nan
    return values


def is_number(cell: str) -> bool:
    if _NO_NUMBER(cell):
        return False
    return number(cell, ".") is not None or number(cell, ",") is not None


class NumberSurvey:
    """The first cell of a column that proves each mark, and the first that reads both ways."""

    def __init__(self, shown_line: Callable[[int], ShownLine]) -> None:
        self._shown_line = shown_line
        self.proofs: dict[str, CellOnLine] = {}
        self.doubt: CellOnLine | None = None

    def see(self, lines: Ints, cells: Sequence[str]) -> None:
        """Note what these cells prove, or leave in doubt, about the decimal mark."""
        together = "".join(cells)
        has_commas = "," in together
        if has_commas or "." in together:
            for row, cell in enumerate(cells):
                if not has_commas and "." in self.proofs:
                    return
                if self._may_tell(cell):
                    self._judge(self._shown_line(int(lines[row])), cell)

    def _may_tell(self, cell: str) -> bool:
        """Whether a cell may show something that is not known yet."""
        if type(cell) is NumberText or (
            "," not in cell and ("." in self.proofs or "." not in cell)
        ):
            return False
        return not (
            ("," in self.proofs and _WITH_COMMA(cell)) or (self.doubt and _EITHER_WAY(cell))
        )

    def _judge(self, line: ShownLine, cell: str) -> None:
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            self.proofs.setdefault("," if point is None else ".", CellOnLine(line, cell))
        elif point != comma:
            self.doubt = self.doubt or CellOnLine(line, cell)

    def mark(self, others: Sequence["NumberSurvey"], usual: str | None, name: str) -> str:
        """The column's decimal mark, from its own cells or else the `others`.

        Doubt is an error. `usual` is the mark that the file's format implies, if it implies one.
        """
        advice = "say which mark is decimal with --decimal point or --decimal comma"
        if len(self.proofs) == 2:
            both = " and ".join(f"{shown(c)} on line {n}" for n, c in self.proofs.values())
            raise InputError(f"{name} mixes decimal marks: {both}; {advice}")
        proven = set(self.proofs) or {mark for other in others for mark in other.proofs}
        if len(proven) == 1:
            return proven.pop()
        if self.doubt and not (usual and usual in self.doubt.text):
            line, cell = self.doubt
            raise InputError(
                f"{name}, line {line}: {shown(cell)} may have a decimal or a thousands mark; "
                + advice
            )
        return "."
