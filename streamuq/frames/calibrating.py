"""`streamuq.calibrate`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

from streamuq._checks import one_of
from streamuq.batch.summary import unlearned_notes
from streamuq.errors import InputError
from streamuq.frames.long_frame import result_for
from streamuq.frames.running import FrameRun, in_keywords

Names = str | Sequence[str]
Length = int | str | timedelta


def calibrate(
    table: Any,
    *,
    forecast: Names | None = None,
    outcome: str | None = None,
    stream: Names | None = None,
    time: Names | None = None,
    issued: Names | None = None,
    issued_every: Length | None = None,
    horizon: Length | None = None,
    delay: Length | None = None,
    cumulative: bool = False,
    levels: Sequence[float] | None = None,
    above: float | Sequence[float] | None = None,
    below: float | Sequence[float] | None = None,
    quantiles: Mapping[float, str] | Names | None = None,
    scenarios: int | None = None,
    state: str | os.PathLike[str] | None = None,
    method: str = "auto",
    names: str = "streamuq",
    jobs: int | None = None,
    **settings: Any,
) -> Any:
    """Add calibrated quantiles to a table of point forecasts and outcomes.

    Each prediction uses only the outcomes that were known when its forecast was issued. Rows
    without an outcome get one too. The table is not changed: the result is of the same kind, with
    the same rows, order and index, and the columns that `streamuq replay --out` writes.

    Args:
        table: A pandas or polars data frame, or an Arrow table. A named or datetime index counts
            as columns.
        forecast: Its column, found by name if not given. A list of models is combined.
        outcome: Its column, likewise.
        stream: The columns that name each row's series.
        time: The column of the times that the forecasts are for.
        issued: The column of issue times, such as `cutoff`.
        issued_every: Instead: the rows of each such period, as "1d", were issued together.
        horizon: The horizons' column; or "none" for one window, or "steps" for one for each step.
        delay: How late outcomes are reported, in steps or as a duration.
        cumulative: Predict for each row the sum over its run, up to its own time. The sums are
            added as `cumulative_forecast` and `cumulative_outcome`.
        levels: Those of the quantiles `q0.05` and so on.
        above: Thresholds. `p_above_X` is the probability that the outcome exceeds X.
        below: Likewise: `p_below_X` is the probability of less than X.
        quantiles: The table's own, which are recalibrated: {0.1: "p10", 0.9: "p90"}, or "auto"
            to find them by their names. The point forecast defaults to their median.
        scenarios: How many joint draws, `s1` and so on, for the rows that were issued together.
        state: A folder in which what was learned is kept from one call to the next.
        method: See docs/explanation/methods.md.
        names: "nixtla" names the quantiles `MODEL-lo-90`, `MODEL-hi-90` and `MODEL-median`.
        jobs: How many cores to use; by default, all. The result does not depend on it.
        settings: Those of `Engine`, with one `pool` for the table unless that is None; `members`,
            `features`, `id`, `where`, `date_order`, `decimal`, `wide`, `join` and `outcomes` (a
            frame or a path) as for files; and `copula`. A wide table gives a long one, with a row
            for each forecast.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"forecast": [10, 12, 11, 13], "outcome": [11, 11, 13, None]})
    >>> calibrate(table, levels=[0.5])[["n", "q0.5"]].round().to_numpy()[-1].tolist()
    [3.0, 13.0]
    """
    names = one_of("names", names, ("streamuq", "nixtla"))
    settings |= {"forecast": forecast, "outcome": outcome, "stream": stream, "time": time}
    settings |= {"issued": issued, "issued_every": issued_every, "horizon": horizon, "delay": delay}
    settings |= {"levels": levels, "above": above, "below": below}
    settings |= {"quantiles": quantiles, "scenarios": scenarios, "method": method}
    settings |= {"cumulative": cumulative}
    with running(
        table, settings | {"jobs": jobs}, None if state is None else os.fspath(state)
    ) as run:
        if state is not None:
            predictions, layout = run.daily()
            return result_for(run, layout).filled([predictions]).added(names)
        scheduled = run.scheduled()
        columns = result_for(run, scheduled.layout).filled(scheduled.predictions())
        notes = *unlearned_notes(scheduled.timeline), *scheduled.advice()
        run.warn(scheduled.timeline, [*map(in_keywords, notes)])
        return columns.added(names)


@contextmanager
def running(table: Any, keywords: dict[str, Any], state: str | None = None) -> Iterator[FrameRun]:
    try:
        with ExitStack() as stack:
            yield FrameRun(table, keywords, state, stack)
    except InputError as error:
        raise InputError(in_keywords(str(error)), error.code) from None
