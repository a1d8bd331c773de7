"""From the tables as they come to a table of forecasts, and perhaps one of outcomes."""

from contextlib import ExitStack
from dataclasses import replace

from streamuq._checks import one_of
from streamuq.files import names
from streamuq.files.columns import Columns
from streamuq.files.layouts import quantiles, wide
from streamuq.files.layouts.annotated import annotated, with_members
from streamuq.files.layouts.filtered import Filtered, condition
from streamuq.files.layouts.frame_types import with_typed_times
from streamuq.files.layouts.stacked import Stacked
from streamuq.files.layouts.wide import Side
from streamuq.files.tabular import Tabular


def arranged(
    table: Tabular, outcomes: Tabular | None, columns: Columns, stack: ExitStack
) -> tuple[Side, Side | None]:
    """Filter and reshape the tables of forecasts and of outcomes for the reader.

    Each table comes with the columns' names that now hold for it.
    """
    sources = table if isinstance(table, Stacked) else None
    conditions = [condition(text) for text in columns.where]
    both = [*table.header, *(outcomes.header if outcomes else ())]
    for each in conditions:
        if not names.named(each.column, both):
            one_of("--where column", each.column, both)

    def filtered(inner: Tabular) -> Tabular:
        """The table without the rows that fail a condition on one of its own columns."""
        own = [
            each
            for each in conditions
            if (names.same if names.same(each.column, both) else names.named)(
                each.column, inner.header
            )
        ]
        return Filtered(inner, own, columns.date_order) if own else inner

    table = filtered(table)
    other = (
        (quantiles.observed(filtered(outcomes), columns.date_order), columns) if outcomes else None
    )
    if other:
        other = with_typed_times(*other)
    table, columns = with_typed_times(table, with_members(table, columns))
    if hub := quantiles.medians(table, columns, sources, stack):
        return hub, other
    (table, columns), other = wide.lengthened((table, columns), other)
    unnamed = not columns.stream and not names.obvious("stream", table.header)
    if sources and unnamed and len(set(sources.sources)) > 1:
        columns = replace(columns, stream=[sources.header[-1]])
    return annotated(table, columns, other is None), other
