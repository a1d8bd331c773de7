"""`auto`, `slope="auto"` and pools beside the other methods. MAPIE is compared if it is installed.

python -m simulators.studies.auto FOLDER [--only long others short late]
"""

import argparse
import importlib.util
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simulators.generators import hard
from simulators.generators.streams import Floats
from simulators.studies.replaying import Scored, scored, scored_rows
from simulators.tables import row, table

# The file, the stream, and how its outcomes come in.
LONG = (
    ("rain", "lead1", "--delay", 0),
    ("solar", "bon", "--delay", 30),
    ("price", "h20", "--delay", 0),
    ("temperature", "t2m_24h", "--delay", 0),
    ("load", "FR", "--delay", 48),
    ("day-ahead", "NP", "--issued-every", "1d"),
    ("day-ahead", "PJM", "--issued-every", "1d"),
    ("demand", "BPAT", "--delay", 48),
    ("demand", "CISO", "--delay", 48),
)
OTHERS = (
    *(("rain", f"lead{lead}", "--delay", lead - 1) for lead in (3, 5)),
    *(("solar", station, "--delay", 30) for station in ("dra", "psu")),
    *(("price", hour, "--delay", 0) for hour in ("h03", "h17")),
)
_RELEASED = ("residual", "conformal-idr", "residual --bins 5", "adaptive")
_SLOPE = "conformal-idr --slope auto"
DELAY, PAIRS = 300, 12_000
_in_parallel = ThreadPoolExecutor(2).map


def on_stream(folder: Path, stream: tuple[Any, ...], method: str) -> Scored:
    file, name, *timing = stream
    flags = (
        "--where",
        f"stream={name}",
        "--where",
        "outcome!=",
        *timing,
        "--method",
        *method.split(),
    )
    found = scored(folder / f"{file}.csv", *flags)
    return found.where(found.n >= 100)


def _by_hour(found: Scored) -> str:
    hours = np.array([time[11:13] for time in found.time])
    shares = [found.in_90[hours == h].mean() for h in set(hours) if (hours == h).sum() > 300]
    return f"{min(shares):.0%} to {max(shares):.0%}" if len(shares) > 1 else "-"


def long_streams(folder: Path, streams: tuple[tuple[Any, ...], ...]) -> None:
    headings = "90% covers", "98% covers", "90% by hour", "`adaptive` by hour"
    table("loss over the best other method", "`auto`", *headings, '`slope="auto"`')
    ratios = []
    for stream in streams:
        methods = *_RELEASED, "auto", _SLOPE
        *others, auto, sloped = _in_parallel(partial(on_stream, folder, stream), methods)
        losses = [other.loss.mean() for other in others]
        ratios.append(auto.loss.mean() / min(losses))
        coverage = f"{auto.in_90.mean():.1%}", f"{auto.in_98.mean():.1%}"
        hours, slope = (_by_hour(auto), _by_hour(others[-1])), sloped.loss.mean() / min(losses[:2])
        row(f"{stream[0]} `{stream[1]}`", f"{ratios[-1]:.3f}", *coverage, *hours, f"{slope:.3f}")
    row("geometric mean", f"{np.exp(np.log(ratios).mean()):.3f}", *[""] * 5)


def short_series(folder: Path) -> None:
    methods = "residual", "adaptive", "auto", "auto --pool all", "conformal-idr --pool all"
    counts = hard.epidemics(np.random.default_rng(11))
    sources = {
        "`monthly.csv`": partial(scored, folder / "monthly.csv"),
        "weekly counts": partial(scored_rows, "unique_id,ds,cutoff,forecast,y", counts),
    }
    table(
        "90% covers, loss",
        *(f"`{method.removesuffix(' all')}`" for method in methods),
    )
    for name, source in sources.items():
        runs = list(_in_parallel(lambda m, run=source: run("--method", *m.split()), methods))
        for label, least, most in (("2 to 9 pairs", 2, 9), ("10 or more", 10, 999)):
            parts = [r.in_units_of_mae().where((r.n >= least) & (r.n <= most)) for r in runs]
            row(f"{name}, {label}", *(f"{p.in_90.mean():.1%}, {p.loss.mean():.4g}" for p in parts))


def _mapie(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Adaptive conformal inference, with outcomes that come in every 20 steps, `DELAY` late."""
    from mapie.regression import TimeSeriesRegressor
    from sklearn.linear_model import LinearRegression

    features, ends = x[:, None], []
    identity = LinearRegression().fit([[0], [1]], [0, 1])
    model = TimeSeriesRegressor(identity, method="aci", cv="prefit").fit(features[:1000], y[:1000])
    with warnings.catch_warnings(action="ignore"):
        for start in range(1000 + DELAY, len(x), 20):
            ahead = features[start : start + 20]
            ends.append(model.predict(ahead, confidence_level=0.9, allow_infinite_bounds=True)[1])
            known = slice(start - DELAY, start - DELAY + 20)
            model.adapt_conformal_inference(features[known], y[known], 0.005, 0.9)
            model.update(features[known], y[known])
    low, high = np.concatenate(ends)[:, :, 0].T
    return (low <= y[-len(low) :]) & (y[-len(low) :] <= high), high - low


def late_outcomes() -> None:
    methods, peer = ("conformal-idr", "adaptive", "auto"), importlib.util.find_spec("mapie")
    table(
        "90% covers, mean and greatest width", *(f"`{m}`" for m in methods), *["MAPIE"] * bool(peer)
    )
    for kind in hard.CHANGES:
        x, y = hard.changing(kind, PAIRS, np.random.default_rng(11))
        run = partial(scored_rows, "forecast,outcome", np.c_[x, y], "--delay", DELAY, "--method")
        runs = [
            (r.in_90[1000 + DELAY :], r.width[1000 + DELAY :]) for r in _in_parallel(run, methods)
        ]
        runs += [_mapie(x, y)] if peer else []
        row(kind, *(f"{inside.mean():.1%}, {w.mean():.1f}, {w.max():.0f}" for inside, w in runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=["long", "others", "short", "late"])
    arguments = parser.parse_args()
    parts = {
        "long": partial(long_streams, arguments.folder, LONG),
        "others": partial(long_streams, arguments.folder, OTHERS),
        "short": partial(short_series, arguments.folder),
        "late": late_outcomes,
    }
    for name in arguments.only:
        parts[name]()  # type: ignore[operator]


if __name__ == "__main__":
    main()
