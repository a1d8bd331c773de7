"""The columns that a partitioned folder keeps in its paths, such as store=7/part-0.parquet."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from streamuq.files import names
from streamuq.files.columns import NO_MODEL, Columns
from streamuq.files.times import calendar_parts, finding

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
    # Its folders that may tell its series from those of other files, such as store=7.
    labels: list[str]


def partitions(files: Sequence[Path], are_typed: bool, columns: Columns) -> list[Partition] | None:
    """Each file's partition, or None if people rather than a library named the files.

    Several Parquet or Arrow files, which `are_typed`, count under any name.
    """
    found = [_partition(file, columns) for file in files]
    if not all(each.cells for each in found):
        return None
    is_written = all(_PIECE(file.name) for file in files)
    if not (is_written or (are_typed and len(files) > 1)):
        return None
    common = set(found[0].labels).intersection(*(each.labels for each in found))
    return [each._replace(labels=[n for n in each.labels if n not in common]) for each in found]


def _cell(value: str) -> str:
    """The cell that a value in a path stands for.

    A timestamp loses the decimals that Arrow adds, which would pass for a time of day.
    """
    return "" if value == _NULL else re.sub(r"(?<=:\d\d)\.0+$", "", unquote(value).strip())


def _may_name_series(key: str, columns: Columns) -> bool:
    """Whether neither its name nor a flag gives a partition's column another role."""
    flags = columns.horizon, columns.time, columns.issued, columns.issued_every, columns.features
    given = [name for flag in flags if flag for name in names.listed(flag, [key])]
    is_part = names.matching("|".join(calendar_parts.PARTS.values()), [key])
    is_timing = is_part or finding.named_as_times([key]) or NO_MODEL.fullmatch(key.lower())
    return not (is_timing or any(names.same(name, [key]) for name in given))


def _partition(file: Path, columns: Columns) -> Partition:
    """The partition that a file's KEY=VALUE folders stand for."""
    folders = list(takewhile(lambda folder: _PARTITION(folder.name), file.parents))
    pairs = (folder.name.split("=", 1) for folder in reversed(folders))
    cells = {unquote(key): _cell(value) for key, value in pairs}
    labels = [
        f"{key}={cell}"
        for key, cell in cells.items()
        if _may_name_series(key, columns) and not finding.is_date(cell)
    ]
    return Partition(file.parents[len(folders)], cells, labels)
