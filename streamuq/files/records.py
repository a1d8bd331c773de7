"""A CSV file as a stream of records."""

import csv
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from streamuq._checks import LARGEST, one_of, seconds, shown
from streamuq.engine.events import Horizon, Id
from streamuq.errors import InputError

_MISSING = {"", "na", "n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class Columns:
    """Which column holds what. The stream's column is found by its name if not given."""

    forecast: str = "forecast"
    outcome: str = "outcome"
    stream: str | None = None
    id: str | None = None
    horizon: str | None = None
    time: str | None = None
    members: tuple[str, ...] = ()
    features: tuple[str, ...] = ()


class Record(NamedTuple):
    line: int
    stream: str
    id: Id
    horizon: Horizon
    time: float | None
    forecast: float
    outcome: float | None
    members: dict[str, float] | None = None
    features: dict[str, float | str] | None = None


@dataclass
class Skipped:
    """Rows that gave no pair, counted by reason, with the first lines of each."""

    counts: dict[str, int] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)

    def add(self, reason: str, line: int) -> None:
        self.counts[reason] = self.counts.get(reason, 0) + 1
        if self.counts[reason] <= 10:
            self.lines.setdefault(reason, []).append(line)

    def summary(self) -> dict[str, dict[str, object]]:
        return {
            reason: {"rows": count, "lines": self.lines[reason]}
            for reason, count in self.counts.items()
        }


class Reader:
    """Iterate over it once. `progress` is the share of the file read so far."""

    def __init__(self, path: Path, columns: Columns) -> None:
        self.path, self.columns = path, columns
        self.skipped = Skipped()
        self.progress = 0.0

    def __iter__(self) -> Iterator[Record]:
        try:
            size = max(self.path.stat().st_size, 1)
            with self.path.open(encoding="utf-8-sig", newline="") as file:
                rows = csv.reader(file)
                places = self._places([name.strip() for name in next(rows, [])])
                for row in rows:
                    if rows.line_num % 256 == 0:
                        self.progress = os.lseek(file.fileno(), 0, os.SEEK_CUR) / size
                    if any(row) and (record := self._record(row, places, rows.line_num)):
                        yield record
        except (OSError, UnicodeDecodeError, csv.Error) as error:
            raise InputError(f"cannot read {self.path} as UTF-8 CSV: {error}") from None

    def _places(self, header: list[str]) -> dict[str, int]:
        if not header:
            raise InputError(f"{self.path} is empty")
        wanted = dict(vars(self.columns))
        members = wanted.pop("members")
        wanted |= {f"member {name}": name for name in members}
        wanted |= {f"feature {name}": name for name in wanted.pop("features")}
        if members and wanted["forecast"] not in header:
            del wanted["forecast"]
        if wanted["stream"] is None and "stream" in header:
            wanted["stream"] = "stream"
        return {
            role: header.index(one_of(f"--{role} column", name, header))
            for role, name in wanted.items()
            if name is not None
        }

    def _record(self, row: list[str], places: dict[str, int], line: int) -> Record | None:
        cells = {role: row[place].strip() for role, place in places.items() if place < len(row)}
        try:
            forecast, outcome = _number(cells, "forecast"), _number(cells, "outcome")
            given = {name: _number(cells, f"member {name}") for name in self.columns.members}
            members = {name: value for name, value in given.items() if value is not None}
            time = seconds("time", cells["time"]) if cells.get("time") else None
        except InputError as error:
            raise InputError(f"{self.path}, line {line}: {error}") from None
        if forecast is None and members:
            forecast = sum(members.values()) / len(members)
        if forecast is None:
            self.skipped.add("no forecast", line)
            return None
        if outcome is None:
            self.skipped.add("no outcome", line)
        stream = cells.get("stream", self.path.stem)
        id = cells.get("id", f"{self.path.name}:{line}")
        horizon = cells.get("horizon") or None
        return Record(
            line,
            stream,
            id,
            int(horizon) if horizon and horizon.isdecimal() else horizon,
            time,
            forecast,
            outcome,
            members or None,
            _features(cells, self.columns.features),
        )


def _number(cells: dict[str, str], role: str) -> float | None:
    cell = cells.get(role, "")
    if cell.lower() in _MISSING:
        return None
    try:
        number = float(cell)
    except ValueError:
        number = math.nan
    if not abs(number) <= LARGEST:
        raise InputError(f"the {role} must be a finite number, got {shown(cell)}")
    return number


def _features(cells: dict[str, str], names: tuple[str, ...]) -> dict[str, float | str] | None:
    features: dict[str, float | str] = {}
    for name in names:
        try:
            value: float | str | None = _number(cells, f"feature {name}")
        except InputError:
            value = cells[f"feature {name}"]
        if value is not None:
            features[name] = value
    return features if names else None
