"""Figures over a stream's horizons, and over many streams."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, median
from typing import Any

from streamuq._durations import span
from streamuq.calibration.support import BINARY
from streamuq.engine.events import Horizon, Message
from streamuq.engine.settings import Profile
from streamuq.files import quantile_columns
from streamuq.files.reader import Reader
from streamuq.files.tabular import listing
from streamuq.methods.neural.method import NEURAL
from streamuq.monitor.baseline import advice
from streamuq.monitor.challengers.contest import pooled_models
from streamuq.monitor.scorecards import GIVEN, PROBABILITY
from streamuq.monitor.statistics import Statistics, pooled
from streamuq.monitor.sums import defined
from streamuq.schedule.timeline import Timeline

_MEANS = ("mae", "crps", "coverage", "width", "band_coverage", "bias", "pinball", "outcome_size")
_MANY, _SHORT = 5, 100
_MOST_HORIZONS = 24


def horizon_order(horizon: Horizon) -> tuple[float, str]:
    ahead = span(str(horizon).rstrip("+")) if horizon is not None else None
    return ahead.about if ahead else float("inf"), str(horizon)


def over_horizons(windows: Sequence[Message], statistics: Sequence[Statistics]) -> Message:
    """The fields of a window's `stats`, for all of a stream's windows together."""
    if len(windows) == 1:
        return windows[0] | {"horizon": None}
    whole = windows[0] | pooled(statistics)
    whole |= {name: sum(window[name] for window in windows) for name in ("n", "odd_times")}
    whole |= {"horizon": None, "method_state": {}, "local": None}
    whole["models"] = pooled_models(window["models"] for window in windows)
    whole["warming_up"] = all(window["warming_up"] for window in windows)
    if whole.keys() & {GIVEN, PROBABILITY}:
        return whole
    return whole | {"advice": advice(whole, whole["method"]) or _shared_advice(windows)}


def _shared_advice(windows: Sequence[Message]) -> str | None:
    """The advice that all windows give alike, such as to set a support."""
    texts: set[str | None] = {window["advice"] for window in windows}
    return texts.pop() if len(texts) == 1 else None


def short_series_advice(sizes: Sequence[int], profile: Profile) -> str | None:
    """The advice to pool, if most of many windows are short.

    `sizes` are the numbers of pairs that the windows came to.
    """
    if len(sizes) < _MANY or median(sizes) >= _SHORT or profile.has_pools:
        return None
    if profile.defaults.support == BINARY or profile.defaults.order:
        return None
    flags = "--pool" if profile.defaults.method == NEURAL else "--method neural --pool"
    return (
        f"Most of these {len(sizes):,} windows have under {_SHORT} pairs, too few for good "
        f"intervals. Try `{flags}`, with which they borrow from each other."
    )


def features_notes(reader: Reader, sizes: Sequence[int], profile: Profile) -> list[str]:
    """A note if the table has features that its method cannot use. `sizes` are as above."""
    own, method = profile.defaults, profile.defaults.method
    reads_them = method == NEURAL or own.support == BINARY or own.order
    if reads_them or not (reader.rows.places.features and len(sizes)):
        return []
    if median(sizes) >= _SHORT:
        return []
    return [
        f"The features change little or nothing: {method} learns them window by window, and most "
        f"windows have under {_SHORT} pairs. `--method=neural` learns them across a pool."
    ]


def unlearned_notes(timeline: Timeline) -> list[str]:
    """A note if a table has forecasts, and none of them has an outcome."""
    if timeline.has_outcomes or not timeline.forecasts:
        return []
    return [
        "No row has an outcome, so the predictions have learned nothing. Add earlier rows with "
        "their outcomes, or give the `--state` of a job that has learned them."
    ]


def unused_quantiles(reader: Reader) -> list[str]:
    """A note if the table seems to have quantiles of its own, which nothing has read."""
    rows = reader.rows
    if rows.places.quantiles or not (
        names := quantile_columns.unused(rows.table, rows.places.used())
    ):
        return []
    return [f"{listing(names)} look like quantiles. `--quantiles=auto` scores and mends them."]


def whole_streams(streams: Mapping[str, Message]) -> dict[str, Message]:
    return {name: stats for name, stats in streams.items() if stats["horizon"] is None}


def _mean(windows: Sequence[Message], name: str) -> float | None:
    """The mean of a figure over the scored pairs of those windows that have it."""
    having = [stats for stats in windows if stats["scored"] and stats[name] is not None]
    scored = sum(stats["scored"] for stats in having)
    return sum(stats[name] * stats["scored"] for stats in having) / scored if scored else None


def combined(windows: Sequence[Message]) -> dict[str, Any]:
    """Means over all pairs. The skill weighs each stream alike, whatever its units."""
    scored = sum(stats["scored"] for stats in windows)
    means = {name: _mean(windows, name) for name in _MEANS}
    skills = [stats["skill"] for stats in windows if stats["skill"] is not None]
    counts = {
        "streams": len({s["stream"] for s in windows}),
        "pairs": sum(s["pairs"] for s in windows),
    }
    skill = fmean(skills) if skills else None
    return counts | {"scored": scored, **means, "skill": skill} | _errors(windows, means)


def _errors(windows: Sequence[Message], means: Mapping[str, float | None]) -> dict[str, Any]:
    """WAPE and RMSE over all pairs, and the mean of the windows' MASE."""
    mae, size = means["mae"], means["outcome_size"]
    squares = [{"scored": s["scored"], "square": s["rmse"] and s["rmse"] ** 2} for s in windows]
    square = _mean(squares, "square")
    scaled = [stats["mase"] for stats in windows if stats["mase"] is not None]
    return {
        "wape": defined(mae / size) if mae is not None and size else None,
        "mase": fmean(scaled) if scaled else None,
        "rmse": square and square**0.5,
    }


def _by_horizon(streams: Mapping[str, Message]) -> list[tuple[Horizon, list[Message]]]:
    windows = defaultdict(list)
    for stats in streams.values():
        if stats["horizon"] is not None:
            windows[stats["horizon"]].append(stats)
    return sorted(windows.items(), key=lambda item: horizon_order(item[0]))


def of(streams: Mapping[str, Message]) -> dict[str, Any]:
    return {
        "overall": combined(list(whole_streams(streams).values())),
        "horizons": [{"horizon": h} | combined(windows) for h, windows in _by_horizon(streams)],
    }


def horizon_groups(horizons: Iterable[Horizon]) -> dict[Horizon, list[Horizon]]:
    """The horizons in order, each under its own name. Of too many, neighbours share one."""
    ordered = sorted(horizons, key=horizon_order)
    size = max(-(-len(ordered) // _MOST_HORIZONS), 1)
    parts = (ordered[start : start + size] for start in range(0, len(ordered), size))
    return {part[0] if len(part) == 1 else f"{part[0]} to {part[-1]}": part for part in parts}


def horizon_rows(streams: Mapping[str, Message]) -> dict[str, dict[str, Any]]:
    """The figures of the `horizon_groups`, by their names as text."""
    windows = dict(_by_horizon(streams))
    return {
        str(label): combined([stats for horizon in group for stats in windows[horizon]])
        for label, group in horizon_groups(windows).items()
    }


def weakest(streams: Mapping[str, Message], most: int) -> dict[str, Message]:
    """All the whole streams, or if they are too many, those with the least skill."""
    whole = whole_streams(streams)
    if len(whole) <= most:
        return whole
    ranked = sorted(whole.items(), key=lambda item: (item[1]["skill"] is None, item[1]["skill"]))
    return dict(ranked[: most // 4])
