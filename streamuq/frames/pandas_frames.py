"""What only pandas has: an index, levels of columns, and `attrs`."""

from copy import deepcopy
from typing import Any

from streamuq.files.formats.header_rows import joined_name
from streamuq.files.tabular import Types


def column_names(native: Any) -> list[str]:
    """The columns' names as text. Those of several levels are joined, as in east_actual."""
    return list(map(joined_name if native.columns.nlevels > 1 else str, native.columns))


def flattened(native: Any) -> tuple[Any, Types]:
    """The frame with text for names, and with the levels of a telling index as columns.

    An unnamed level is called `time` if it is the only one of times, and else `level_0` and so on.
    """
    index, flat = native.index, native.set_axis(column_names(native), axis=1)
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    timed = [k for k, values in enumerate(levels) if values.name is None and _is_time(values)]
    added, times, labels = list[str](), list[str](), list[str]()
    for level, values in enumerate(levels):
        name = f"level_{level}" if values.name is None else str(values.name)
        name = "time" if timed == [level] else name
        is_label = values.name is None and level not in timed
        if name in flat.columns or (is_label and _labels_rows(levels, level)):
            continue
        flat = flat.assign(**{name: values.array})
        added.append(name)
        if values.name is None:
            (labels if is_label else times).append(name)
    years = [name for name, kind in flat.dtypes.items() if str(kind).startswith("period[Y")]
    types = Types(years=years, levels=added, unnamed_times=times, unnamed_labels=labels)
    return flat.reset_index(drop=True), types


def _is_time(values: Any) -> bool:
    return values.dtype.kind in "Mm" or str(values.dtype).startswith("period")


def _labels_rows(levels: list[Any], level: int) -> bool:
    """Whether a level tells rows apart rather than series, as the counts that `concat` keeps do."""
    values, outer = levels[level], levels[:level]
    if values.is_unique:
        return True
    counts_time = any(_is_time(o) or (o.name is not None and o.dtype.kind in "iuf") for o in outer)
    return values.dtype.kind in "iuf" and level == len(levels) - 1 and not counts_time


def with_columns(native: Any, new: Any, pandas: Any) -> Any:
    """The frame with the columns of `new`, which replace any of the same name."""
    kept = native.loc[:, [name not in new.columns for name in column_names(native)]]
    if (below := native.columns.nlevels - 1) > 0:
        padded = [(name, *[""] * below) for name in new.columns]
        new = new.set_axis(pandas.MultiIndex.from_tuples(padded), axis=1)
    result = pandas.concat([kept.reset_index(drop=True), new], axis=1).set_axis(native.index)
    result.columns.names, result.attrs = native.columns.names, deepcopy(native.attrs)
    return result
