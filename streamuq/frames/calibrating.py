"""`streamuq.calibrate`."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

import numpy as np

from streamuq._checks import one_of
from streamuq.batch.predictions import Predicted, figure_names
from streamuq.errors import InputError
from streamuq.frames.running import Run, in_keywords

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
    levels: Sequence[float] | None = None,
    above: float | Sequence[float] | None = None,
    scenarios: int | None = None,
    state: str | os.PathLike[str] | None = None,
    method: str = "auto",
    names: str = "streamuq",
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
        levels: Those of the quantiles `q0.05` and so on.
        above: Thresholds. `p_above_X` is the probability that the outcome exceeds X.
        scenarios: How many joint draws, `s1` and so on, for the rows that were issued together.
        state: A folder in which what was learned is kept from one call to the next.
        method: See docs/explanation/methods.md.
        names: "nixtla" names the quantiles `MODEL-lo-90`, `MODEL-hi-90` and `MODEL-median`.
        settings: Those of `Engine`, with one `pool` for the table unless that is None; `members`,
            `features`, `id`, `where`, `date_order` and `decimal` as for files; and `copula`.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"forecast": [10, 12, 11, 13], "outcome": [11, 11, 13, None]})
    >>> calibrate(table, levels=[0.5])[["n", "q0.5"]].round().to_numpy()[-1].tolist()
    [3.0, 13.0]
    """
    names = one_of("names", names, ("streamuq", "nixtla"))
    settings |= {"forecast": forecast, "outcome": outcome, "stream": stream, "time": time}
    settings |= {"issued": issued, "issued_every": issued_every, "horizon": horizon, "delay": delay}
    settings |= {"levels": levels, "above": above, "scenarios": scenarios, "method": method}
    with running(table, settings, None if state is None else os.fspath(state)) as run:
        return with_predictions(run, run.predictions(), names)


@contextmanager
def running(table: Any, keywords: dict[str, Any], state: str | None = None) -> Iterator[Run]:
    try:
        with ExitStack() as stack:
            yield Run(table, keywords, state, stack)
    except InputError as error:
        raise InputError(in_keywords(str(error)), error.code) from None


def _nixtla_name(model: str, level: float) -> str:
    coverage = round(abs(200 * level - 100), 8)
    return (
        f"{model}-{'lo' if level < 0.5 else 'hi'}-{coverage:g}" if coverage else f"{model}-median"
    )


def with_predictions(run: Run, predictions: Iterable[Predicted], style: str) -> Any:
    """With several models, each has its own columns."""
    frame, levels = run.frame, run.profile.defaults.levels
    models = [frame.header[place] for place in run.reader.rows.places.forecasts] or ["combined"]
    figures = figure_names(levels, run.extras)
    text = figures.index("epistemic")
    numbers = np.full((len(models), len(frame), len(figures) - 1), np.nan)
    lights = np.full((len(models), len(frame)), None)
    horizons = np.full(len(frame), None)
    longest_first = sorted(enumerate(models), key=lambda model: -len(model[1]))
    for record, own in predictions:
        ends = (k for k, name in longest_first if record.stream.endswith(f"/{name}"))
        place = next(ends, 0), record.line
        numbers[place], lights[place] = own[:text] + own[text + 1 :], own[text]
        horizons[record.line] = record.horizon if record.ahead is None else record.ahead
    columns: dict[str, Any] = {}
    if "horizon" not in frame.header and any(horizon is not None for horizon in horizons):
        whole = run.timeline.whole_horizons
        given = [h if h is None else float(h) if whole else str(h) for h in horizons]
        columns["horizon"] = _whole(np.array(given, float)) if whole else np.array(given, object)
    replaced = set()
    for model, own_numbers, own_lights in zip(models, numbers, lights, strict=True):
        values = [*own_numbers.T[:text], own_lights, *own_numbers.T[text:]]
        values[0] = _whole(values[0])
        labels = [f"{model}-{name}" if len(models) > 1 else name for name in figures]
        if style == "nixtla":
            labels[1 : 1 + len(levels)] = own = [_nixtla_name(model, level) for level in levels]
            replaced.update(own)
        columns |= dict(zip(labels, values, strict=True))
    if taken := [name for name in columns if name in frame.header and name not in replaced]:
        message = f"the table has the columns {', '.join(taken[:5])}; the new ones end in _uq"
        warnings.warn(message, UserWarning, stacklevel=3)
    return frame.with_columns({n + "_uq" * (n in taken): values for n, values in columns.items()})


def _whole(values: Any) -> Any:
    return values if np.isnan(values).any() else values.astype(np.int64)
