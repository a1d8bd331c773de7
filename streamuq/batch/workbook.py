"""Rows written as an xlsx workbook, such that a failure or a kill leaves nothing behind."""

import errno
import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.writer.excel import ExcelWriter

from streamuq._partial import scratch_folder
from streamuq._text import escape_controls

_SHEET_ROWS = 1_048_575
_SHEET_END = b"</worksheet>"
_DISK_FAILURE = "the disk for temporary files is full or failing"


def write_workbook(file: BinaryIO, header: list[str], rows: Iterable[list[Any]]) -> None:
    """Write as many sheets as the rows need. A full disk raises OSError."""
    with scratch_folder() as scratch, _open_book() as book:
        for number, row in enumerate(rows):
            if number % _SHEET_ROWS == 0:
                sheet = _add_sheet(book, header, scratch)
            sheet.append([_cell(sheet, value) for value in row])
        if not book.worksheets:
            _add_sheet(book, header, scratch)
        for sheet in book.worksheets:
            sheet.close()
        # lxml reports no failure of a sheet's last write.
        if not all(map(_is_whole, scratch.iterdir())):
            raise OSError(errno.EIO, _DISK_FAILURE)
        # If `book.save` fails it leaves its archive open, to fail again when that is collected.
        with ZipFile(file, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()


@contextmanager
def _open_book() -> Iterator[Any]:
    book = Workbook(write_only=True)
    try:
        yield book
    except Exception as error:
        # openpyxl writes through lxml if that is installed.
        if type(error).__name__ == "SerialisationError":
            raise OSError(errno.EIO, _DISK_FAILURE) from None
        raise
    finally:
        # A sheet that is left open writes when it is collected, and prints what goes wrong then.
        # A failure can cut one attempt short between the sheet's rows and its file.
        for sheet in book.worksheets * 2:
            with suppress(Exception):
                sheet.close()


def _add_sheet(book: Any, header: list[str], scratch: Path) -> Any:
    sheet = book.create_sheet(f"predictions {len(book.worksheets) + 1}")
    sheet.freeze_panes = "A2"
    # The first row creates the sheet's temporary file, and openpyxl takes no folder for that.
    usual, tempfile.tempdir = tempfile.tempdir, str(scratch)
    try:
        sheet.append(header)
    finally:
        tempfile.tempdir = usual
    return sheet


def _is_whole(sheet_file: Path) -> bool:
    with sheet_file.open("rb") as file:
        file.seek(max(sheet_file.stat().st_size - len(_SHEET_END), 0))
        return file.read() == _SHEET_END


def _cell(sheet: Any, value: Any) -> Any:
    """A value as a workbook can hold it: with no time zone, and with infinity as text."""
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    if not isinstance(value, str) and value not in (math.inf, -math.inf):
        return value
    text = WriteOnlyCell(sheet, escape_controls(str(value)))
    text.data_type, text.quotePrefix = "s", True
    return text
