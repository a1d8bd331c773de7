"""`streamuq.totals`."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import narwhals as nw
import numpy as np

from streamuq._checks import Floats, fractions
from streamuq.batch.predictions import Extras, figure_names
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.columns import Columns, choose
from streamuq.files.rows import Rows
from streamuq.files.times import spans
from streamuq.files.times.spans import Span
from streamuq.frames.frame import Frame
from streamuq.frames.running import in_keywords, text_of


def totals(
    table: Any,
    *,
    by: str | Sequence[str] | None = None,
    period: str | timedelta | None = None,
    levels: Sequence[float] = (0.05, 0.5, 0.95),
    **columns: str,
) -> Any:
    """Sum the scenarios that `calibrate` added, over a period or a group.

    Scenarios go together only within a run. So an issue-time column, if there is one, is always
    among the groups, and a `period` should not be longer than `issued_every` was.

    Args:
        table: What `calibrate` returned with `scenarios`, for one model.
        by: The columns whose values stay apart. By default the stream's; `[]` sums over streams.
        period: Such as "1d", "1w", "1mo" or "1q", by the calendar and the table's own clock.
            Without it, all times of a group are summed.
        levels: Those of the totals' quantiles.
        columns: `forecast`, `outcome`, `stream`, `time` and `issued`, if `calibrate` needed them.

    Returns:
        A table of the same kind with a row for each group and `period`: the number of `rows`, the
        summed `forecast` and `outcome` (missing if one is), the quantiles, and the scenarios.
    """
    frame, wanted = Frame(table), np.unique(fractions("levels", levels))
    drawn = [name for name in frame.header if re.fullmatch(r"s[1-9]\d*", name)]
    if not drawn:
        raise InputError(
            "the table has no scenarios s1, s2, ...; calibrate one model with scenarios=N"
        )
    added = set(figure_names((), Extras())) | {"horizon"}
    own = [
        place
        for place, name in enumerate(frame.header)
        if name not in added and not re.fullmatch(r"[sq][\d.e-]+|p_above_.*|.*-median", name)
    ]
    inputs = Frame(frame.columns[:, own].to_native())
    try:
        places = choose(inputs, Columns(**columns), True, True)  # type: ignore[arg-type]
        asked = names.listed(by, inputs.header) if by is not None else None
        keys = places.stream if asked is None else [names.find("by", n, inputs) for n in asked]
        starts = _starts(Rows(inputs, places, Columns()), period) if period else None
    except InputError as error:
        raise InputError(in_keywords(str(error)), error.code) from None
    keys = list(dict.fromkeys([*keys, *places.issued]))
    labels = [
        (*(cells[place] for place in keys), starts and starts[line]) for line, cells in inputs
    ]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    groups = np.array([numbers[label] for label in labels], np.int64)

    def summed(source: Frame, name: str) -> Floats:
        values = source.columns[:, source.header.index(name)].cast(nw.Float64).to_numpy()
        return np.bincount(groups, np.asarray(values, float), len(numbers)).astype(float)

    firsts = inputs.columns[np.unique(groups, return_index=True)[1].tolist(), :]
    result: dict[str, Any] = {
        inputs.header[place]: nw.maybe_reset_index(firsts[:, place]) for place in keys
    }
    if starts:
        result["period"] = np.array([label[-1] for label in numbers], "datetime64[us]")
    result["rows"] = np.bincount(groups, minlength=len(numbers))
    for role, place in (
        ("forecast", next(iter(places.forecasts), None)),
        ("outcome", places.outcome),
    ):
        if place is not None:
            result[role] = summed(inputs, inputs.header[place])
    scenarios = np.array([summed(frame, name) for name in drawn])
    # At the middles of equal slices, as the scenarios' own quantiles are.
    quantiles = np.quantile(scenarios, wanted, axis=0, method="hazen")
    result |= {f"q{level:g}": row for level, row in zip(wanted, quantiles, strict=True)}
    return frame.like(result | dict(zip(drawn, scenarios, strict=True)))


def _starts(rows: Rows, period: str | timedelta) -> list[datetime | None]:
    length, times = spans.span(text_of("period", period)), rows.times
    if not length or length.unit == "step" or length.size <= 0:
        raise InputError(f"period must be a duration such as 1d, 1w or 1mo, got {period!r}")
    if times:
        times.settle(rows.name, True, False, None)
    if not (times and times.dated):
        raise InputError("a period needs the rows' times; name their column with --time")
    moments = ((times.read(cells), times.offset(cells)) for _, cells in rows.table)
    return [
        None if time is None else _start(time + offset - times.names_ends, length)
        for time, offset in moments
    ]


def _start(wall: float, length: Span) -> datetime:
    if length.unit == "month":
        start = spans.month_start(int(spans.month_of(wall) // length.size * length.size))
    else:
        anchor = spans.MONDAY if length.size % spans.WEEK == 0 else 0
        start = anchor + (wall - anchor) // length.size * length.size
    return datetime.fromtimestamp(start, UTC).replace(tzinfo=None)
