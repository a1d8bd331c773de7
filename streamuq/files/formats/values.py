"""Python's values as cells."""

from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal

from streamuq.files.chunks.cells import Cells, Texts
from streamuq.files.chunks.coding import encoded
from streamuq.files.numbers import NumberText

# Equal values of these types have the same text, unlike 1, 1.0 and True.
_ALIKE_IF_EQUAL = {str, date, bool, type(None)}


def cell_of(value: object) -> str:
    if isinstance(value, Decimal) or type(value) in (int, float):
        return NumberText(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def cells_of(values: Sequence[object]) -> Cells:
    """A column of any values, in which None is an empty cell."""
    if set(map(type, values)) <= _ALIKE_IF_EQUAL:
        codes, distinct = encoded(values)
        return Texts(list(map(cell_of, distinct)), codes)
    return Texts(list(map(cell_of, values)))
