"""Between blocks and records, for the steps that take one row at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.columns.arrays import Objects
from streamuq.columns.block import Block, Labels
from streamuq.files.lines import file_of
from streamuq.files.records import Record


def or_none(values: Floats) -> list[Any]:
    """The values as a list, with None for NaN."""
    listed: list[Any] = np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
    return listed


def objects(values: Sequence[Any]) -> Objects:
    return np.fromiter(values, object, len(values))


def members_of(block: Block, labels: Labels) -> Iterator[dict[str, float] | None]:
    return _maps(block.members, labels.members, len(block))


def quantiles_of(block: Block, labels: Labels) -> Iterator[dict[str, float] | None]:
    return _maps(block.quantiles, [*map(repr, labels.levels)], len(block))


def _maps(table: Floats | None, names: list[str], size: int) -> Iterator[dict[str, float] | None]:
    """Each row's values by the names of their columns, without those that are missing."""
    if table is None:
        return repeat(None, size)
    return (
        {name: v for name, v in zip(names, row, strict=True) if not math.isnan(v)} or None
        for row in table.tolist()
    )


def _table(maps: list[dict[str, float] | None], names: list[str]) -> Floats | None:
    rows = [[(own or {}).get(name) for name in names] for own in maps]
    return np.array(rows, np.float64).reshape(-1, len(names)) if names else None


def records_of(block: Block, labels: Labels, dated: bool) -> Iterator[Record]:
    lines, targets, nothing = block.line.tolist(), or_none(block.target), [None] * len(block)
    return map(
        Record,
        lines,
        map(labels.streams.values.__getitem__, block.stream.tolist()),
        map(labels.line_id, lines) if block.id is None else block.id,
        map(labels.horizons.values.__getitem__, block.horizon.tolist()),
        targets if dated else nothing,
        block.forecast.tolist(),
        or_none(block.outcome),
        members_of(block, labels),
        nothing if block.features is None else block.features,
        targets,
        or_none(block.issued),
        block.offset.tolist(),
        map(labels.runs.values.__getitem__, block.run.tolist()),
        nothing,
        repeat(-math.inf),
        quantiles_of(block, labels),
        map(file_of, lines, repeat(labels.files)) if labels.files else nothing,
    )


def block_of(records: Sequence[Record], labels: Labels, has_features: bool, has_ids: bool) -> Block:
    def numbers(name: str) -> Floats:
        return np.array([getattr(record, name) for record in records], np.float64)

    return Block(
        np.array([record.line for record in records], np.int64),
        labels.streams.of_each(record.stream for record in records),
        labels.horizons.of_each(record.horizon for record in records),
        labels.runs.of_each(record.run for record in records),
        target=numbers("target"),
        issued=numbers("issued"),
        offset=numbers("offset"),
        forecast=numbers("forecast"),
        outcome=numbers("outcome"),
        members=_table([record.members for record in records], labels.members),
        quantiles=_table([record.quantiles for record in records], [*map(repr, labels.levels)]),
        features=objects([record.features for record in records]) if has_features else None,
        id=objects([record.id for record in records]) if has_ids else None,
    )
