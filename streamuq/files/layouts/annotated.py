"""The layouts that keep a table's rows as they are, and say more about its columns."""

from dataclasses import replace

from streamuq.errors import InputError
from streamuq.files import models, names
from streamuq.files.columns import Columns, Places, choose
from streamuq.files.layouts import frame_types, nixtla
from streamuq.files.layouts.wide import Side
from streamuq.files.tabular import Tabular
from streamuq.files.times import finding


def with_members(table: Tabular, columns: Columns) -> Columns:
    """Replace patterns among the members by names. No column with another role is one of them."""
    if not columns.members:
        return columns
    header = table.header
    taken = finding.named_as_times(header) + names.obvious("stream", header)
    taken += names.matching("forecast|horizon", header)
    taken += [] if columns.outcome else names.obvious("outcome", header)
    single = (columns.forecast, columns.outcome, columns.id, columns.released, *columns.features)
    for name in filter(None, single):
        taken += names.named(name, header)
    for wanted in (columns.stream, columns.time, columns.issued, columns.join, columns.horizon):
        for name in names.listed(wanted, header) if wanted else ():
            taken += names.named(name, header)
    return replace(columns, members=models.expanded(columns.members, table, taken))


def with_series(table: Tabular, columns: Columns, has_outcomes: bool) -> Side:
    """Add to the streams the unnamed levels of an index that tell series apart."""
    if table.types.unnamed_labels and (places := _places(table, columns, has_outcomes)):
        return frame_types.with_unnamed_levels(table, columns, places)
    return table, columns


def annotated(table: Tabular, columns: Columns, has_outcomes: bool) -> Side:
    """A long table with its series, its models and its cutoffs settled."""
    table, columns = with_series(table, columns, has_outcomes)
    if nixtla.is_nixtla(table.header) and (places := _places(table, columns, has_outcomes)):
        table = nixtla.prepared(table, columns, places)
    return table, columns


def _places(table: Tabular, columns: Columns, has_outcomes: bool) -> Places | None:
    """The columns' places, or None if they are not found, which the reader then reports."""
    try:
        return choose(table, columns, True, has_outcomes)
    except InputError:
        return None
