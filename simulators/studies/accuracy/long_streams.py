"""Single long streams, each in no pool: real ones, and simulated ones with late outcomes."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simulators.generators import hard
from simulators.studies.accuracy import peers
from simulators.studies.accuracy.scoring import METHODS, by_each_method, compare, heading, scored
from simulators.tables import row, table

_WARM_UP, _LATE, _PAIRS = 100, 300, 12_000


class Stream(NamedTuple):
    file: str
    name: str
    # How many of the latest outcomes are unknown. With None, a day's rows are issued together.
    delay: int | None

    def rows(self, folder: Path) -> Any:
        frame = pd.read_csv(folder / f"{self.file}.csv").query(f"stream == {self.name!r}")
        return frame.dropna(subset=["forecast", "outcome"])

    def known(self, rows: Any) -> Any:
        """How many outcomes each row may know."""
        if self.delay is None:
            days = rows["time"].str[:10].to_numpy(str)
            return days.searchsorted(days)
        return (np.arange(len(rows)) - self.delay).clip(0)

    def scored(self, rows: Any, method: str, pool: str | None = None, **more: Any) -> Any:
        timing: dict[str, Any] = (
            {"issued_every": "1d"} if self.delay is None else {"delay": self.delay}
        )
        found = scored(rows, method, forecast="forecast", pool=pool, **timing, **more)
        return found[found["n"] >= _WARM_UP]


# The designs of `neural` and `auto` drew on the first group, and not on the second.
GROUPS = {
    "the nine": (
        Stream("rain", "lead1", 0),
        Stream("solar", "bon", 30),
        Stream("price", "h20", 0),
        Stream("temperature", "t2m_24h", 0),
        Stream("load", "FR", 48),
        Stream("day-ahead", "NP", None),
        Stream("day-ahead", "PJM", None),
        Stream("demand", "BPAT", 48),
        Stream("demand", "CISO", 48),
    ),
    "the six": (
        *(Stream("rain", f"lead{lead}", lead - 1) for lead in (3, 5)),
        *(Stream("solar", station, 30) for station in ("dra", "psu")),
        *(Stream("price", hour, 0) for hour in ("h03", "h17")),
    ),
}


def _span(shares: Any) -> str:
    return f"{100 * min(shares):.1f} to {100 * max(shares):.1f}"


def _coverage_by_hour(rows: Any) -> list[float]:
    hours = rows["in_90"].groupby(rows["time"].str[11:13])
    return [*hours.mean()[hours.size() > 300]] if hours.ngroups > 1 else []


def _print_coverage(streams: list[list[Any]]) -> None:
    """Print each method's least and greatest coverage over the streams' scored runs."""
    heading("least and greatest, but for rain")
    methods = list(zip(*streams, strict=True))
    for percent in 90, 98:
        spans = (_span([rows[f"in_{percent}"].mean() for rows in runs]) for runs in methods)
        row(f"{percent}% covers", *spans)
    hourly = ([share for rows in runs for share in _coverage_by_hour(rows)] for runs in methods)
    row("90% covers, by hour of the day", *map(_span, hourly))


def real(folder: Path) -> None:
    peer = peers.installed("crepes")
    heading("stream", *peer)
    continuous, variants = [], {}
    for group, streams in GROUPS.items():
        losses = []
        for stream in streams:
            rows = stream.rows(folder)
            runs = [stream.scored(rows, method) for method in METHODS]
            if stream.file != "rain":
                continuous.append(runs.copy())
            if peer:
                runs.append(peers.by_crepes(rows, stream.known(rows), _WARM_UP))
            compare(f"{stream.file} `{stream.name}`", runs)
            losses.append([run["loss"].mean() for run in runs])
            own = dict(zip(METHODS, losses[-1], strict=False))
            pooled = stream.scored(rows, "neural", "table")["loss"].mean()
            sloped = stream.scored(rows, "conformal-idr", slope="auto")["loss"].mean()
            plain = min(own["conformal-idr"], own["residual"])
            variants[stream] = pooled / own["neural"], sloped / plain
        means = np.exp(np.log(losses).mean(axis=0))
        row(f"{group}, geometric mean", *(f"{mean / means[0]:.3f}" for mean in means))
    _print_coverage(continuous)
    table(
        "stream",
        "`neural` as a pool of one, over `neural`",
        '`slope="auto"`, over the better of `conformal-idr` and `residual`',
    )
    for stream, ratios in variants.items():
        row(f"{stream.file} `{stream.name}`", *(f"{ratio:.3f}" for ratio in ratios))


def _mapie_cell(x: Any, y: Any) -> str:
    low, high = peers.by_mapie(x, y, _LATE)
    covered = ((low <= y[-len(low) :]) & (y[-len(low) :] <= high)).mean()
    return f"({100 * covered:.1f})" + ("" if np.isfinite(high - low).all() else ", unbounded")


def late() -> None:
    peer = peers.installed("MAPIE")
    heading(f"outcomes {_LATE} steps late", *peer)
    covered = {}
    for kind in hard.CHANGES:
        x, y = hard.changing(kind, _PAIRS, np.random.default_rng(11))
        frame = pd.DataFrame({"forecast": x, "outcome": y})
        runs = [rows[1000 + _LATE :] for rows in by_each_method(frame, delay=_LATE, pool=None)]
        compare(kind, runs, *(_mapie_cell(x, y) for _ in peer))
        covered[kind] = [f"{rows['in_98'].mean():.1%}" for rows in runs]
    heading("98% covers")
    for kind, shares in covered.items():
        row(kind, *shares)
