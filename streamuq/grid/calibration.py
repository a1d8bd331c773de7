"""The one call: its arguments, and the way of the blocks through the workers."""

import math
import warnings
from contextlib import closing
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite_array, fraction, fractions, from_mapping, shown, whole
from streamuq.calibration.options import Options
from streamuq.cluster.actors import jobs_on
from streamuq.distributions.prediction import BINARY, PROBABILITIES
from streamuq.driver.workers import Jobs, mapped
from streamuq.errors import InputError
from streamuq.grid import scores
from streamuq.grid.cases import History, PointStreams
from streamuq.grid.fields import blocks, data_array
from streamuq.grid.point import PointCalibration
from streamuq.grid.results import Results
from streamuq.grid.timing import NUMBERS, Delay

Gridded = xr.DataArray | xr.Dataset
_LEVELS = (0.05, 0.5, 0.95)
_CASES_PER_BLOCK = 500_000
# Several, so that a worker with a masked block is soon busy again.
_BLOCKS_PER_WORKER = 4


def calibrate(
    forecast: Gridded,
    outcome: Gridded | None = None,
    *,
    variable: str | None = None,
    dim: str = "time",
    dim_is: str | None = None,
    history: tuple[Gridded, Gridded] | None = None,
    learn: bool = True,
    delay: int | str | timedelta | np.timedelta64 | None = None,
    levels: ArrayLike | None = None,
    above: ArrayLike | None = None,
    below: ArrayLike | None = None,
    coverage: float = 0.9,
    min_pairs: int = 1,
    maps_only: bool = False,
    method: str = "auto",
    jobs: int = 1,
    ray: str | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Calibrate each point of a grid as a stream of its own, from what was known at the time.

    Arrays are matched by their coordinates, and NaN is missing. A timedelta coordinate is the lead
    time, by which each forecast precedes its outcome.

    Args:
        forecast: Point forecasts along `dim`, on any other dimensions.
        outcome: What happened. It may lack times, and dimensions such as the lead time's.
        variable: Which variable to take from each Dataset that is given.
        dim: The dimension of time.
        dim_is: "valid" if `dim` is the time that a forecast is for, or "issued" if it is when it
            was issued. It is needed if the forecasts have a lead time and the outcomes do not.
        history: Earlier forecasts and their outcomes, to learn first.
        learn: Whether to go on learning from `outcome`, after the history.
        delay: How long an outcome takes to be reported, on top of any lead time: a number of steps
            along `dim`, or a duration such as "36h".
        levels: The quantiles' levels; by default 0.05, 0.5 and 0.95.
        above: Thresholds, for the probability of an outcome above each, and maps of its Brier
            score and skill.
        below: Likewise, for an outcome of less than each.
        coverage: The central interval that the map `coverage` checks.
        min_pairs: A case with fewer pairs in its window is NaN, and is not scored.
        maps_only: Keep nothing for each case, so that the result stays small.
        method: The method's name.
        jobs: How many processes, or Ray workers, share the blocks.
        ray: "local", or the HOST:PORT of a Ray head.
        **settings: Those of `Calibrator`, such as `window` and `bounds`.

    Returns:
        For each case `quantiles`, `exceedance`, `shortfall` and `crps`, and for each point
            `scored`, `mean_crps`, `mae`, `coverage`, `mcb`, `dsc`, `unc`, `cpa`, `brier` and
            `brier_skill`. Scores need `outcome`. The `attrs` say what was assumed.
            docs/guides/grids.md lists all variables.
    """
    options = from_mapping(Options, "setting", {"method": method, **settings})
    workers = jobs_on(ray or None, whole("jobs", jobs, 1, 1024))
    if history is None and (outcome is None or not learn):
        raise InputError("there is nothing to learn from; give a history, or outcome and learn")
    if maps_only and outcome is None:
        raise InputError("maps_only needs an outcome to score")
    is_binary = options.support == BINARY
    cases = PointStreams(
        data_array("forecast", forecast, variable),
        None if outcome is None else data_array("outcome", outcome, variable, is_binary),
        None if history is None else _history(history, variable, is_binary),
        dim,
        dim_is,
        Delay.of(delay),
        options.support,
    )
    if options.max_age and cases.axis.kind == NUMBERS:
        raise InputError(f"max_age needs dates in {dim!r}")
    levels = fractions("levels", _labels("levels", _LEVELS if levels is None else levels))
    above = _labels("above", () if above is None else above)
    below = _labels("below", () if below is None else below)
    scored = outcome is not None
    by_case = {"quantiles": len(levels), "exceedance": len(above), "shortfall": len(below)}
    by_case |= {"crps": scored} | dict.fromkeys(PROBABILITIES, is_binary)
    wanted = [] if maps_only else [name for name in by_case if by_case[name]]
    if scored:
        wanted += scores.MAPS
        wanted += scores.ABOVE_MAPS if len(above) else ()
        wanted += scores.BELOW_MAPS if len(below) else ()
    work = PointCalibration(
        asdict(options),
        bool(learn),
        levels[:0] if maps_only else levels,
        above,
        below,
        fraction("coverage", coverage),
        whole("min_pairs", min_pairs, 1, options.window),
        tuple(wanted),
    )
    for doubt in cases.warnings():
        warnings.warn(doubt, UserWarning, stacklevel=2)
    return _run(cases, work, workers).dataset(cases.assumptions() | _described(work))


def _history(history: object, variable: str | None, is_binary: bool) -> History:
    if not (isinstance(history, tuple | list) and len(history) == 2):
        raise InputError(f"history must be a pair (forecasts, outcomes), got {shown(history)}")
    forecasts = data_array("history[0]", history[0], variable)
    return forecasts, data_array("history[1]", history[1], variable, is_binary)


def _labels(name: str, values: ArrayLike) -> Floats:
    labels = np.atleast_1d(finite_array(name, values, (0, 1)))
    if len(np.unique(labels)) < len(labels):
        raise InputError(f"{name} must not repeat a value, got {shown(labels.tolist())}")
    return labels


def _run(cases: PointStreams, work: PointCalibration, jobs: Jobs) -> Results:
    """Cut the grid into blocks, calibrate them on the workers, and gather the results."""
    results = Results(cases, work)
    share = math.prod(cases.sizes.values()) // (jobs.workers * _BLOCKS_PER_WORKER)
    cuts = list(blocks(cases.sizes, max(min(_CASES_PER_BLOCK // len(cases.times), share), 1)))
    jobs = jobs._replace(workers=min(jobs.workers, len(cuts)))
    with closing(mapped(work.run, map(cases.streams, cuts), jobs)) as outputs:
        for block, output in zip(cuts, outputs, strict=True):
            results.add(block, output)
    return results


def _described(work: PointCalibration) -> dict[str, Any]:
    """The result's attributes. They are only text and numbers, which netCDF can hold."""
    chosen = {k: v for k, v in work.settings.items() if v != getattr(Options, k)}
    attrs = {k: v if type(v) in (int, float) else str(v) for k, v in chosen.items()}
    attrs |= {name: work.settings[name] for name in ("method", "window")}
    online = work.learn and "scored" in work.wanted
    attrs["learned_from"] = "every outcome, once it was known" if online else "the history only"
    attrs["min_pairs"] = work.min_pairs
    if "mcb" in work.wanted:
        attrs["decomposition"] = (
            f"isotonic; mcb from up to {scores.MOST_CASES} cases of a point, "
            f"at {len(scores.PART_LEVELS)} quantiles each"
        )
    return attrs
