"""`streamuq.totals`."""

import re
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Floats, Ints, fractions, one_of
from streamuq._durations import WEEK, Span, delay_of, span, text_of
from streamuq.batch.calibrated_totals import Totals, recalibrated
from streamuq.batch.predictions import Extras, figure_names
from streamuq.batch.run import timeline_of
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.chunks.coding import encoded, grouped, numbered
from streamuq.files.columns import Columns, Places, choose
from streamuq.files.conversion import or_none
from streamuq.files.layouts.annotated import with_series
from streamuq.files.layouts.frame_types import with_typed_times
from streamuq.files.reader import Reader
from streamuq.files.rows import Rows
from streamuq.files.tabular import MANY_ROWS, Tabular
from streamuq.files.times import spans
from streamuq.files.times.dates import written
from streamuq.frames.frame import Frame
from streamuq.frames.running import in_keywords
from streamuq.schedule.run_sums import SUMMED_FORECAST, SUMMED_OUTCOME

_COLUMNS = (
    *("forecast", "outcome", "stream", "time", "issued", "horizon", "date_order"),
    *("issued_every", "released"),
)
_MIXED_RUNS = (
    "Some totals sum the rows of several runs, whose scenarios do not go together, so they are "
    "likely too narrow. Give a period no longer than a run, or the issued_every that calibrate had."
)


def totals(
    table: Any,
    *,
    by: str | Sequence[str] | None = None,
    period: str | timedelta | None = None,
    levels: Sequence[float] = (0.05, 0.5, 0.95),
    calibrated: bool = False,
    delay: int | str | timedelta | None = None,
    **columns: str,
) -> Any:
    """Sum the scenarios that `calibrate` added, over a period or a group.

    Scenarios go together only within a run. So issue times, from their column or from the
    horizons, are always among the groups, and a `period` should not be longer than
    `issued_every` was. Rows that are `cumulative` are sums over time already, and keep their times.

    Args:
        table: What `calibrate` returned with `scenarios`, for one model.
        by: The columns whose values stay apart. By default the stream's; `[]` sums over streams.
        period: Such as "1d", "1w", "1mo" or "1q", by the calendar and the table's own clock.
            Without it, all times of a group are summed.
        levels: Those of the totals' quantiles.
        calibrated: Recalibrate each total, with its scenarios, on the totals whose outcomes were
            all known when it was issued.
        delay: How late outcomes are reported, as for `calibrate`. Only `calibrated` totals need it.
        columns: `forecast`, `outcome`, `stream`, `time`, `issued`, `issued_every`, `horizon`,
            `released` and `date_order`, if `calibrate` needed them.

    Returns:
        A table of the same kind with a row for each group and `period`: the number of `rows`, the
        summed `forecast` (of several columns of numbers, the one named) and `outcome` (missing if
        one is), the quantiles, and the scenarios.
    """
    frame, wanted = Frame(table), np.unique(fractions("levels", levels))
    for keyword in columns:
        one_of("keyword", keyword, (*_COLUMNS, "by", "period", "levels", "calibrated", "delay"))
    drawn, inputs = _scenarios(frame.header), _inputs(frame)
    is_cumulative = SUMMED_FORECAST in frame.header
    if is_cumulative and period:
        raise InputError("cumulative rows are sums over time already; give totals no period")
    if "issued_every" in columns:
        columns["issued_every"] = text_of("issued_every", columns["issued_every"])
    try:
        asked = [names.find("by", n, inputs) for n in names.listed(by or (), inputs.header)]
        inputs.not_models = [*inputs.not_models, *(inputs.header[place] for place in asked)]
        timed = with_typed_times(inputs, Columns(**columns))  # type: ignore[arg-type]
        read, given = with_series(*timed, True)
        places = choose(read, given, True, True)
        keys = places.stream if by is None else asked
        starts = _starts(read, places, period) if period else None
        keys = list(dict.fromkeys([*keys, *places.issued, *places.time * is_cumulative]))
        reading = Columns(**columns, wide="no", cumulative=is_cumulative)  # type: ignore[arg-type]
        runs = _runs(inputs, places, keys, reading, must_differ=by is None)
        if is_cumulative and not places.time and places.horizon is not None:
            keys = list(dict.fromkeys([*keys, places.horizon]))
    except InputError as error:
        raise InputError(in_keywords(str(error)), error.code) from None
    codes = [_codes(inputs, place) for place in keys]
    if runs:
        codes.append(encoded([runs.get(line) for line in range(len(inputs))]).codes)
    if starts is not None:
        codes.append(numbered(starts.view(np.int64))[0])
    groups, first_rows = grouped(codes, len(inputs))
    if not calibrated and _mixes_runs(inputs, places, groups):
        warnings.warn(_MIXED_RUNS, UserWarning, stacklevel=2)

    def summed(source: Frame, name: str) -> Floats:
        return np.bincount(groups, _numbers(source, name), len(first_rows)).astype(float)

    firsts = inputs.columns[first_rows.tolist(), :]
    result: dict[str, Any] = {
        inputs.header[place]: nw.maybe_reset_index(firsts[:, place]) for place in keys
    }
    if runs:
        result["issued"] = np.array([runs.get(line) for line in first_rows.tolist()], object)
    if starts is not None:
        result["period"] = starts[first_rows]
    result["rows"] = np.bincount(groups, minlength=len(first_rows))
    for role, place, of_sums in (
        ("forecast", places.forecasts[0] if len(places.forecasts) == 1 else None, SUMMED_FORECAST),
        ("outcome", places.outcome, SUMMED_OUTCOME),
    ):
        if is_cumulative:
            result[role] = summed(frame, of_sums)
        elif place is not None:
            result[role] = summed(inputs, inputs.header[place])
    scenarios = np.array([summed(frame, name) for name in drawn])
    if not calibrated:
        # At the middles of equal slices, as the scenarios' own quantiles are.
        quantiles = np.quantile(scenarios, wanted, axis=0, method="hazen")
    else:
        fractions_left = np.bincount(groups, sum(_numbers(frame, name) % 1 for name in drawn))
        cells = {place: [*map(str, firsts[:, place].to_list())] for place in keys}
        streams = [cells.pop(place) for place in places.stream if place in cells]
        sums = Totals(groups, scenarios.T, fractions_left == 0, streams, [*cells.values()])
        quantiles, scenarios = (
            each.T for each in _recalibrated(sums, inputs, reading, delay, wanted)
        )
    result |= {f"q{level:g}": row for level, row in zip(wanted, quantiles, strict=True)}
    return frame.like(result | {f"s{k}": row for k, row in enumerate(scenarios, 1)})


def _numbers(frame: Frame, name: str) -> Floats:
    values = frame.columns[:, frame.header.index(name)].cast(nw.Float64).to_numpy()
    return np.asarray(values, float)


def _recalibrated(
    sums: Totals, inputs: Frame, reading: Columns, delay: Any, levels: Floats
) -> tuple[Floats, Floats]:
    late = delay_of(text_of("delay", delay or 0))
    try:
        with Reader(inputs, reading, late.unit != "step", checked=False) as reader:
            if len(reader.rows.places.forecasts) > 1:
                raise InputError("several columns could be the forecast; name one with --forecast")
            with timeline_of(reader, late, True) as timeline:
                return recalibrated(sums, timeline, levels)
    except InputError as error:
        raise InputError(in_keywords(str(error)), error.code) from None


def _scenarios(header: list[str]) -> list[str]:
    """The names of the scenarios' columns.

    A name that the table already had ends in _uq, and the new columns come last.
    """
    start = header.index("s1_uq") if "s1_uq" in header else 0
    if drawn := [name for name in header[start:] if re.fullmatch(r"s[1-9]\d*(_uq)?", name)]:
        return drawn
    raise InputError("the table has no scenarios s1, s2, ...; calibrate one model with scenarios=N")


def _inputs(frame: Frame) -> Frame:
    # A user's own column may be called `probability`, and ours then ends in _uq.
    is_ours = "probability_low" in frame.header and "probability_uq" not in frame.header
    extras = Extras(has_probabilities=is_ours)
    added = "|".join(
        (
            *(*figure_names((), extras), SUMMED_FORECAST, SUMMED_OUTCOME),
            r"[sq][\d.e-]+|p_(above|below)_.*|probability_(low|high)|.*-median|.*_uq",
        )
    )
    own = [place for place, name in enumerate(frame.header) if not re.fullmatch(added, name)]
    inputs = Frame(frame.columns[:, own].to_native())
    inputs.types, inputs.not_models = frame.types, frame.not_models
    return inputs


def _codes(frame: Frame, place: int) -> Ints:
    """A code for each row, which is the same for the same label in this column."""
    whole = next(frame.chunks(len(frame) + 1), None)
    return np.arange(0) if whole is None else whole.column(place).coded.codes


def _runs(
    inputs: Frame, places: Places, keys: list[int], reading: Columns, must_differ: bool
) -> dict[int, str]:
    """Each row's issue time, where it follows from periods, or from horizons that share a time."""

    def repeats(more: list[int]) -> int:
        own = [*keys, *places.stream, *places.time, *more]
        count = len(inputs) - len(grouped([_codes(inputs, p) for p in own], len(inputs))[1])
        # A few are the hour that comes twice in autumn.
        return count if count > len(inputs) / 20 else 0

    count = repeats([]) if places.time else 0
    if not (count or reading.issued_every):
        return {}
    horizon = [] if places.horizon is None or places.issued else [places.horizon]
    if reading.issued_every or (horizon and not repeats(horizon)):
        with (
            Reader(inputs, reading, checked=False) as reader,
            timeline_of(reader, Span(0), False) as timeline,
        ):
            dated = reader.timing.dated
            return {r.line: written(r.issued, dated) for _, r in timeline if r.issued is not None}
    if must_differ:
        raise InputError(
            f"{count:,} rows share their time with another of their stream; give totals the "
            "--stream and --issued that calibrate had, or `by`"
        )
    return {}


def _mixes_runs(inputs: Frame, places: Places, groups: Ints) -> bool:
    """Whether a total has one stream's horizon at several times, which no single run does."""
    if places.horizon is None or not places.time or places.issued:
        return False
    codes = [groups, *(_codes(inputs, place) for place in (*places.stream, places.horizon))]
    timed = [*codes, *(_codes(inputs, place) for place in places.time)]
    return len(grouped(timed, len(inputs))[1]) > len(grouped(codes, len(inputs))[1])


def _starts(inputs: Tabular, places: Places, period: str | timedelta) -> NDArray[np.datetime64]:
    """The start of each row's period, by the table's own clock."""
    with ExitStack() as stack:
        rows = Rows(inputs, places, Columns(), stack)
    length, times = span(text_of("period", period)), rows.times
    if not length or length.unit == "step" or length.size <= 0:
        raise InputError(f"period must be a duration such as 1d, 1w or 1mo, got {period!r}")
    if times:
        times.settle(rows.name, True, False, None)
    if not (times and times.dated):
        raise InputError("a period needs the rows' times; name their column with --time")
    cells = map(times.cells, inputs.chunks(MANY_ROWS))
    walls = np.concatenate([times.read(own) + times.offsets(own) for own in cells])
    distinct, codes = np.unique(walls - times.names_ends, return_inverse=True)
    starts = [None if wall is None else _start(wall, length) for wall in or_none(distinct)]
    return np.array(starts, "datetime64[us]")[codes]


def _start(wall: float, length: Span) -> datetime:
    if length.unit == "month":
        start = spans.month_start(int(spans.month_of(wall) // length.size * length.size))
    else:
        anchor = spans.MONDAY if length.size % WEEK == 0 else 0
        start = anchor + (wall - anchor) // length.size * length.size
    return datetime.fromtimestamp(start, UTC).replace(tzinfo=None)
