"""A user's table as blocks, with a row for each forecast, its outcome and its times."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, Self

import numpy as np

from streamuq._durations import DAY
from streamuq.columns.block import Block, Labels
from streamuq.errors import InputError
from streamuq.files import hints, quantile_columns, ties, timing
from streamuq.files.blocks import BlockMaker
from streamuq.files.columns import Columns, NumberedForecastsError, choose
from streamuq.files.conversion import block_of, records_of
from streamuq.files.evidence.doubt import Flags, Spelling, as_flags
from streamuq.files.evidence.review import Evidence, Remedies, Review
from streamuq.files.evidence.sample import SAMPLED_ROWS, Sample
from streamuq.files.join import Join
from streamuq.files.join_keys import possible_keys
from streamuq.files.join_years import with_shared_years
from streamuq.files.layouts.arranged import arranged
from streamuq.files.opening import Source, tables_of
from streamuq.files.records import IN_TURN, Record, Skipped
from streamuq.files.rows import Rows
from streamuq.files.spool import Spool
from streamuq.files.tabular import Tabular
from streamuq.files.times.spans import Gaps

# Smaller blocks, such as those of small files, are joined until they have so many rows.
_LEAST_ROWS = 50_000
_RECORDS_AT_ONCE = 256
# What a note begins with if the values speak against the reading.
WARNING = "Warning. "


class Reader:
    """Reads a table. Opening surveys all of it, so that ambiguity is an error before any row.

    Take its blocks or its records once, inside `with`. `timed` demands a date of every row.
    `stream` names the one stream of a table that has no column for it.

    Opening calls `check` too, if it is to be `checked`.
    Hints are written in the `spelling` of flags or of keywords.
    """

    def __init__(
        self,
        source: Source,
        columns: Columns,
        timed: bool = False,
        stream: str | None = None,
        spelling: Spelling = as_flags,
        checked: bool = True,
    ) -> None:
        if columns.join and columns.outcomes is None:
            raise InputError("--join matches a second file; name it with --outcomes FILE")
        self.skipped = Skipped()
        # The share of the table's rows that has been given out.
        self.progress = 0.0
        self._join: Join | None = None
        # Of rows that have an outcome and no forecast. A daily job may have had that earlier.
        self.lone_outcomes: list[Record] = []
        self.keeps_lone_outcomes, self.repeats_lines = False, False
        with ExitStack() as stack:
            # As they came, to be read again with other flags.
            self.tables, self._given = tables_of(source, columns, stack), columns
            table, outcomes, self._file, self._stream = self.tables
            self._timed, self._spelling = timed, spelling
            (table, columns), other = with_shared_years(*arranged(table, outcomes, columns, stack))
            self._stream = unicodedata.normalize("NFC", stream or self._stream)
            try:
                places = choose(table, columns, True, not other)
            except NumberedForecastsError as error:
                raise hints.for_numbered(error, table, self._given, self.tried, spelling) from None
            keys = possible_keys(table, other[0], columns) if other else ([], [])
            self.rows = Rows(table, places, columns, stack, keys[0])
            if stream and self.rows.places.stream:
                raise InputError(f"--as names one stream, and {table.name} has a column of streams")
            self.labels = Labels(self._file, [*table.files], [*places.members])
            self.labels.levels = sorted({level for _, level in places.quantiles})
            # Whether one line may give several rows of the same stream.
            self.repeats_lines = table.repeats_lines
            self.timing = timing.settle(self.rows, columns, timed)
            self._horizon = horizon = timing.constant_horizon(self.rows, columns)
            self._maker = BlockMaker(self.rows, self.labels, self._stream, horizon, timed)
            self.chosen = self.rows.places.named(table.header)
            self.notes = table.notes() + timing.notes(self.rows, self.timing)
            self.notes += quantile_columns.notes(columns.quantiles, places.quantiles, table)
            outcome_rows = other and self._outcome_rows(*other, stack, keys[1])
            if self.rows.issues and not self.rows.times:
                self._count_leads_in_steps_of(outcome_rows or self.rows)
            if outcome_rows:
                self._join = Join(
                    self.rows, outcome_rows, columns, stack, self.skipped, self.timing
                )
                self._join.load(lambda part: self._maker.block(part, self.timing, None))
                self.chosen["join"] = self._join.named
                self.notes += self._join.notes
            if not self.timing.released:
                self.chosen.pop("released", None)
            self._joined = iter(self._join or ())
            self._first_joined = list(islice(self._joined, 1))
            is_long = (self._join or self.rows).count > SAMPLED_ROWS
            self.evidence = Evidence(
                self._sample(), (lambda: self._sample(True)) if is_long else None
            )
            if checked:
                self.check()
            self._stack = stack.pop_all()

    def check(self) -> None:
        """Refuse a guess that the values refute, and add the other doubts to the notes."""
        if self.review.refusal:
            raise InputError(self.review.refusal)
        self.notes += [f"{WARNING}{text}" for text in self.review.warnings]

    @cached_property
    def review(self) -> Review:
        """What the table's values say about this reading."""
        return Review(self.evidence, Remedies(self.tried, self._spelling))

    @contextmanager
    def tried(self, flags: Flags) -> Iterator[Evidence]:
        """The evidence on another reading of the same tables, with these flags added."""
        changes: dict[str, Any] = dict(flags)
        columns = replace(self._given, **changes)
        with Reader(self.tables, columns, self._timed, checked=False) as other:
            yield other.evidence

    def _sample(self, is_spread: bool = False) -> Sample:
        """The first forecasts, or some from all over the table. Taking them counts no row."""
        labels, blocks = self.labels, self._first_joined
        if not self._join:
            labels, blocks = Labels(members=labels.members, levels=labels.levels), []
            maker = BlockMaker(self.rows, labels, self._stream, self._horizon, self._timed)
            gap = self.rows.count // SAMPLED_ROWS + 1 if is_spread else 1
            for part in islice(self.rows.read(Skipped()), None if is_spread else 1):
                some = part.take(np.arange(0, len(part), gap)[:SAMPLED_ROWS])
                blocks.append(maker.block(some, self.timing, None)[0])
        pairs = Block.joined(blocks) if blocks else block_of([], labels, False, True)
        rows = np.arange(0, len(pairs), len(pairs) // SAMPLED_ROWS + 1 if is_spread else 1)
        read = pairs.take(rows[:SAMPLED_ROWS]), labels, self.timing
        return Sample(self.rows, read, self._given, next(iter(self.chosen.get("outcome", ())), ""))

    def _outcome_rows(
        self, table: Tabular, columns: Columns, stack: ExitStack, keys: list[int]
    ) -> Rows:
        rows = Rows(table, choose(table, columns, False, True), columns, stack, keys)
        if rows.times:
            own = self.rows.times or self.rows.issues
            rows.times.settle(rows.name, self.timing.kind != IN_TURN, False, own)
            if own:
                rows.times.count_like(own)
        self.chosen = rows.places.named(table.header) | self.chosen
        self.notes += [note for note in table.notes() if note not in self.notes]
        return rows

    def _count_leads_in_steps_of(self, rows: Rows) -> None:
        """Turn leads in steps into lengths of time, by the step of these rows' times.

        A forecast's time is then its issue time plus its lead.
        """
        leads, column = self.timing.leads, rows.times or rows.issues or self.rows.issues
        if column and any(lead.unit == "step" for lead in leads.values()):
            gaps, rows = Gaps(), rows if rows.times else self.rows
            with ExitStack() as stack:
                times: Spool[None] = Spool(stack, keys=1)
                for part in rows.read(Skipped()):
                    if cells := part.times or part.issues:
                        read = column.read(cells)
                        for time in np.unique(read[~np.isnan(read)]).tolist():
                            times.add(None, time)
                for (time,) in times.distinct(1):
                    gaps.see(time, column.usual_offset)
            step = gaps.step(self.timing.dated, False, DAY if self.timing.dated else 1)
            self.timing.leads = {horizon: step.of(lead) for horizon, lead in leads.items()}
        source = self.timing.source
        first = min(self.timing.leads.items(), key=lambda lead: abs(lead[1].about - 1))
        self.notes.append(f"A forecast of horizon {first[0]} is for {first[1]} after its {source}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def late_notes(self) -> list[str]:
        """What is known only once every row was read."""
        missing = [] if self._join else hints.for_outcomes(self.rows)
        return hints.for_names(self._maker.stream_names.values()) + missing

    def hint_for_ties(self, groups: Sequence[Sequence[int]]) -> str:
        """What to do about rows that share a window and a time, given the lines of some."""
        hint = ties.hint(self.evidence.sample, groups, Remedies(self.tried, self._spelling))
        return hint + ties.copies(self.evidence.sample, groups)

    def __iter__(self) -> Iterator[Record]:
        """The rows of the blocks, one by one."""
        before = 0.0
        for block in self.blocks():
            after = self.progress
            for start in range(0, len(block), _RECORDS_AT_ONCE):
                self.progress = before + (after - before) * start / len(block)
                some = block.take(slice(start, start + _RECORDS_AT_ONCE))
                yield from records_of(some, self.labels, self.timing.dated)
            self.progress = before = after

    def blocks(self) -> Iterator[Block]:
        """The table's rows, with the codes of `labels`. No block is empty."""
        reading, waiting, count = self._join or self.rows, [], 0
        joined = chain(self._first_joined, self._joined)
        for block in joined if self._join else self._own_blocks():
            waiting.append(block)
            count += len(block)
            self.progress = reading.done / max(reading.count, 1)
            if count >= _LEAST_ROWS:
                yield Block.joined(waiting)
                waiting, count = [], 0
        if count:
            yield Block.joined(waiting)

    def _own_blocks(self) -> Iterator[Block]:
        lone = self.lone_outcomes if self.keeps_lone_outcomes else None
        for part in self.rows.read(self.skipped):
            yield self._maker.block(part, self.timing, lone)[0]
