"""Plots, for which matplotlib is needed: `pip install 'streamuq[plot]'`.

Each draws on `ax`, or on a new figure, and returns the axes. `forecasts` may have any form that
`streamuq.verify` takes; `band` and `fan` need predictions.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq import verify
from streamuq._checks import Floats, finite, finite_array, same_length, seconds, shown
from streamuq._text import is_date
from streamuq.distributions import Prediction
from streamuq.distributions.prediction import tabulated
from streamuq.errors import InputError
from streamuq.files.times.dates import offset
from streamuq.report import axes, pictures
from streamuq.report import history as histories
from streamuq.report import mcb_dsc as decompositions
from streamuq.report.chart import spanning, time_axis
from streamuq.verify.forms import Forecasts, read_some_cases

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

    from streamuq.calibration.calpit import CalPIT

__all__ = [
    "band",
    "fan",
    "history",
    "local_pp",
    "mcb_dsc",
    "pit_histogram",
    "pp_curve",
    "reliability",
    "roc_movie",
    "uroc",
]


def band(
    prediction: Prediction, outcome: float | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """A prediction's band, with its crisp CDF.

    Where the CDF leaves the band, as with `neural` and `auto`, the band is grey: it is a separate
    fit, and not a range of error around the line. A prediction without a band shows its CDF alone.
    """
    table = tabulated(_prediction(prediction))
    marked = None if outcome is None else finite("outcome", outcome)
    return axes.draw(pictures.band(table, marked), ax)


def fan(
    predictions: Sequence[Prediction],
    outcomes: ArrayLike | None = None,
    *,
    times: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Point forecasts, medians and 50% and 90% intervals, over the epistemic traffic light.

    An outcome that is None or NaN is left out. `times` are numbers, datetimes or ISO 8601 text.
    Numbers from 1e8 to 1e11 are seconds since 1970. A prediction without a band has no light.
    """
    if not isinstance(predictions, Iterable):
        raise InputError(f"a fan chart needs a sequence of predictions, got {shown(predictions)}")
    issued = [_prediction(prediction) for prediction in predictions]
    if not issued:
        raise InputError("a fan chart needs at least one prediction")
    try:
        y = np.array([None] * len(issued) if outcomes is None else outcomes, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"outcomes must be numbers or None, got {shown(outcomes)}") from None
    same_length(len(issued), len(y))
    x, dates = _times(range(1, len(y) + 1) if times is None else times)
    if len(x) != len(y):
        raise InputError(f"there are {len(y)} predictions but {len(x)} times")
    order = x.argsort(kind="stable")
    quantiles = np.array([issued[i].quantile([0.05, 0.25, 0.5, 0.75, 0.95]) for i in order])
    lights = [issued[i].epistemic for i in order]
    forecasts = np.array([issued[i].forecast for i in order])
    zoned = dates and _have_zones(times)
    chart = pictures.fan(x[order], dates, quantiles, forecasts, y[order], lights, zoned)
    return axes.draw(chart, ax)


def pit_histogram(
    forecasts: Forecasts, outcomes: ArrayLike, *, bins: int = 10, ax: "Axes | None" = None
) -> "Axes":
    """A U shape means too narrow, a hump too wide, and a slope a bias."""
    bars = verify.pit_histogram(forecasts, outcomes, bins=bins)
    return axes.draw(pictures.pit_histogram(bars), ax)


def pp_curve(forecasts: Forecasts, outcomes: ArrayLike, *, ax: "Axes | None" = None) -> "Axes":
    """The share of outcomes below each predicted quantile."""
    return axes.draw(pictures.pp_curve(verify.pp_curve(forecasts, outcomes)), ax)


def reliability(
    forecasts: Forecasts,
    outcomes: ArrayLike,
    *,
    threshold: float | None = None,
    level: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The reliability of P(outcome <= threshold), or of the quantile at `level`. Give one.

    `verify.Probabilities` need neither.
    For a quantile it draws the observed minus the predicted one, which is 0 if calibrated.
    """
    curve = verify.reliability(forecasts, outcomes, threshold=threshold, level=level)
    if level is None:
        return axes.draw(pictures.reliability(curve, threshold), ax)
    cases, y = read_some_cases(forecasts, outcomes, "a reliability curve")
    quantiles = cases.quantiles(np.array([level], float))[:, 0]
    return axes.draw(pictures.quantile_reliability(curve, level, quantiles, y), ax)


def mcb_dsc(
    parts: Mapping[str, verify.Decomposition], *, score: str = "CRPS", ax: "Axes | None" = None
) -> "Axes":
    """Named results of `verify.decompose`, among lines of an equal score.

    If their UNC differs, each is drawn as a share of its own. `score` is what the legend calls it,
    such as "Brier score" for probabilities.
    """
    named = isinstance(parts, Mapping) and parts
    if not named or not all(isinstance(part, verify.Decomposition) for part in parts.values()):
        raise InputError(f"parts must map names to results of verify.decompose, got {shown(parts)}")
    by_name = {str(name): part for name, part in parts.items()}
    return axes.draw(decompositions.mcb_dsc(by_name, score=str(score)), ax)


def uroc(forecasts: Forecasts, outcomes: ArrayLike, *, ax: "Axes | None" = None) -> "Axes":
    """The UROC curve, whose area is the CPA."""
    return axes.draw(pictures.uroc(verify.uroc(forecasts, outcomes)), ax)


def roc_movie(
    forecasts: Forecasts, outcomes: ArrayLike, *, frames: int = 50, ax: "Axes | None" = None
) -> "FuncAnimation":
    """The ROC curve as the threshold rises. The animation plays for as long as you keep it."""
    movie = verify.roc_movie(forecasts, outcomes, frames=frames)
    return axes.animate(pictures.roc_movie(movie), ax)


def local_pp(
    local: "CalPIT", features: Sequence[Mapping[str, Any]], *, ax: "Axes | None" = None
) -> "Axes":
    """The p-p curve before recalibration that `local` has learned for each map of features."""
    if not hasattr(local, "pp_curve"):
        raise InputError(f"expected a CalPIT or a calibrator's `local`, got {shown(local)}")
    levels, curves = np.linspace(0, 1, 101), {}
    for point in [features] if isinstance(features, Mapping) else features:
        curve = np.r_[0, local.pp_curve(point, levels[1:-1]), 1]
        curves[", ".join(f"{name} = {value}" for name, value in point.items())] = curve
    return axes.draw(pictures.local_pp("Local p-p curves", levels, curves), ax)


def history(
    messages: Sequence[Mapping[str, Any]],
    statistics: Sequence[str] = ("recent.crps", "recent.mae"),
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Figures from one window's `stats` messages, named by path, with its `alert` episodes.

    The axis has dates if the `prediction` and `score` messages are among them, and have times.
    """
    stats, alerts = ([m for m in messages if m["type"] == kind] for kind in ("stats", "alert"))
    windows = {(message["stream"], message["horizon"]) for message in stats}
    if len(windows) != 1:
        raise InputError(f"history needs the stats messages of one window, got {len(windows)}")
    paths = [statistics] if isinstance(statistics, str) else statistics
    series = {path: [_figure(message, path) for message in stats] for path in paths}
    stream, pairs = stats[0]["stream"], [message["pairs"] for message in stats]
    horizon = stats[0]["horizon"]
    own = [a for a in alerts if a["stream"] == stream and a.get("horizon") in (None, horizon)]
    times = _times_of_stats(messages, stream, horizon)
    # Messages that are out of order would put many figures at one time.
    if times[-1] is not None and is_date(times[-1]) and 2 * len(set(times)) > len(set(pairs)):
        places = np.array(times, float)
        x = time_axis(places)
    else:
        places, x = np.array(pairs, float), spanning("pairs", 0, pairs, pad=0)
    return axes.draw(histories.history(stream, x, places, series, own), ax)


def _times_of_stats(
    messages: Sequence[Mapping[str, Any]], stream: str, horizon: object
) -> list[float | None]:
    """For each `stats` message, the time of the latest pair before it."""
    issued, latest, times = {}, None, []
    for message in messages:
        if (message.get("stream"), message.get("horizon")) != (stream, horizon):
            continue
        if message["type"] == "prediction":
            issued[message["id"]] = message["time"]
        elif message["type"] == "score" and (time := issued.pop(message["id"], None)) is not None:
            latest = time if latest is None else max(latest, time)
        elif message["type"] == "stats":
            times.append(latest)
    return times


def _prediction(value: object) -> Prediction:
    if not isinstance(value, Prediction):
        raise InputError(f"expected a Prediction, got {shown(value)}")
    return value


def _times(times: Any) -> tuple[Floats, bool]:
    values = np.asarray(times)
    if values.dtype.kind == "M":
        return finite_array(
            "times", (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        ), True
    if values.dtype.kind in "OU":
        return np.array([seconds("time", str(value)) for value in values]), True
    numbers = finite_array("times", values)
    return numbers, all(map(is_date, numbers.tolist()))


def _have_zones(times: Any) -> bool:
    """Whether dates are known in UTC, as seconds since 1970 are, and those that name a zone."""
    values = np.asarray(times)
    if values.dtype.kind in "OU":
        return any(offset(str(value)) is not None for value in values)
    # Some libraries convert to UTC and drop the zone, which is then only on their own type.
    return values.dtype.kind != "M" or bool(getattr(getattr(times, "dtype", None), "time_zone", 0))


def _figure(stats: Mapping[str, Any], path: str) -> float:
    value: Any = stats
    for key in path.split("."):
        if value is None:
            break
        if not isinstance(value, Mapping) or key not in value:
            raise InputError(f"stats have no figure {shown(path)}")
        value = value[key]
    return np.nan if value is None else finite(path, value)
