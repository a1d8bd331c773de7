"""The columns that a partitioned folder keeps in its paths, such as store=7/part-0.parquet."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

_PARTITION = re.compile(r"([^=]+)=(.*)", re.DOTALL).fullmatch
_NULL = "__HIVE_DEFAULT_PARTITION__"
# What Arrow, Spark, Dask, DuckDB and polars call the files of a table: a count or a random id.
_PIECE = re.compile(
    r"((part|data|chunk)[-_.]?)?(\d{1,5}|0\d+)([-_.]\d{1,5})?(\.[a-z]\w*)+"
    r"|.*(?<![0-9a-z])[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}.*"
).fullmatch


class Partition(NamedTuple):
    """The folder of the whole table, and the cells that every row of one file has."""

    root: Path
    cells: dict[str, str]


def partitions(files: Sequence[Path], are_typed: bool) -> list[Partition] | None:
    """Each file's partition, or None if people rather than a library named the files.

    Several Parquet or Arrow files, which `are_typed`, count under any name.
    """
    found = [_partition(file) for file in files]
    if not all(each.cells for each in found):
        return None
    is_written = all(_PIECE(file.name) for file in files)
    return found if is_written or (are_typed and len(files) > 1) else None


def _cell(value: str) -> str:
    """A timestamp loses the decimals that Arrow adds, which would pass for a time of day."""
    return "" if value == _NULL else re.sub(r"(?<=:\d\d)\.0+$", "", unquote(value).strip())


def _partition(file: Path) -> Partition:
    folders = list(takewhile(lambda folder: _PARTITION(folder.name), file.parents))
    pairs = (folder.name.split("=", 1) for folder in reversed(folders))
    cells = {unquote(key): _cell(value) for key, value in pairs}
    return Partition(file.parents[len(folders)], cells)
