"""Lead-time quantities and store totals, on real retail and on simulated catalogues.

python -m simulators.studies.lead_times FOLDER
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import optimize, stats

from simulators.tables import row, table
from streamuq import calibrate, totals
from streamuq._checks import Floats

_LEVELS, _LEAD, _SCORED, _SCENARIOS = np.array([0.9, 0.95, 0.99]), 3, 15, 100
_SERIES, _QUANTILES = ["store", "item"], [f"q{level:g}" for level in _LEVELS]


def catalogue(seed: int, units: float, shared: float) -> pl.DataFrame:
    """Six stores' weekly sales of 40 items, at about so many `units` a week.

    Demand drifts item by item, and by the share `shared` store by store. The forecasts are
    eight-week means.
    """
    rng, (stores, items, weeks) = np.random.default_rng(seed), (6, 40, 41)

    def drift(*shape: int) -> Floats:
        values = rng.normal(size=(*shape, weeks))
        for week in range(1, weeks):
            values[..., week] = 0.8 * values[..., week - 1] + 0.6 * values[..., week]
        return values

    level = rng.normal(0, 0.8, (items, 1)) + 0.3 * drift(stores, items) + shared * drift(stores, 1)
    sales = rng.poisson(units * np.exp(level) * rng.gamma(4, 0.25, level.shape))
    rows = [
        (
            f"s{s}",
            f"i{i}",
            week,
            cutoff,
            sales[s, i, week],
            sales[s, i, cutoff - 7 : cutoff + 1].mean(),
        )
        for s, i in np.ndindex(stores, items)
        for cutoff in range(8, weeks - _LEAD)
        for week in range(cutoff + 1, cutoff + _LEAD + 1)
    ]
    return pl.DataFrame(rows, [*_SERIES, "ds", "cutoff", "y", "forecast"], orient="row")


def _scored(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("cutoff") >= rows["cutoff"].unique().sort()[-_SCORED])


def _service(outcomes: Floats, quantiles: Floats) -> list[str]:
    excess = outcomes[:, None] - quantiles
    served = ", ".join(f"{100 * share:.1f}" for share in (excess <= 0).mean(axis=0))
    losses = np.maximum(_LEVELS * excess, (_LEVELS - 1) * excess).mean(axis=0)
    return [served, ", ".join(f"{loss:.3f}" for loss in losses), f"{losses.mean():.4f}"]


def _service_of(rows: pl.DataFrame, outcome: str) -> list[str]:
    return _service(_scored(rows)[outcome].to_numpy(), _scored(rows)[_QUANTILES].to_numpy())


def negative_binomial(sales: pl.DataFrame, power: int) -> list[str]:
    """Its variance is mean + dispersion * mean ** `power`, fitted by likelihood at each cutoff."""
    sums = sales.group_by(*_SERIES, "cutoff").agg(pl.max("ds"), pl.sum("y"), pl.sum("forecast"))

    def law(rows: pl.DataFrame, log_dispersion: float) -> Any:
        mean = rows["forecast"].to_numpy().clip(0.01)
        size = mean ** (2 - power) / np.exp(log_dispersion)
        return stats.nbinom(size, size / (size + mean))

    def misfit(log_dispersion: float, rows: pl.DataFrame) -> float:
        return -float(law(rows, log_dispersion).logpmf(rows["y"].to_numpy()).sum())

    outcomes, quantiles = [], []
    for (cutoff,), run in _scored(sums).group_by("cutoff"):
        known = sums.filter(pl.col("ds") <= cutoff)
        fitted = optimize.minimize_scalar(misfit, bounds=(-6, 4), args=(known,)).x
        outcomes.append(run["y"].to_numpy())
        quantiles.append(law(run, fitted).ppf(_LEVELS[:, None]).T)
    return _service(np.concatenate(outcomes), np.concatenate(quantiles))


def study(name: str, sales: pl.DataFrame, supports: list[str | None]) -> None:
    table(name, "serves, %", "pinball loss", "its mean", "store totals: 90% covers")
    for power in 1, 2:
        row(f"negative binomial, power {power}", *negative_binomial(sales, power), "")
    for method in "auto", "neural":
        for support in supports:
            label = f"`{method}`" + ", counts" * bool(support)
            given: dict[str, Any] = {"stream": _SERIES, "method": method, "support": support}
            sums = calibrate(sales, cumulative=True, levels=_LEVELS.tolist(), **given)
            row(
                f"{label}: `cumulative`",
                *_service_of(sums.filter(horizon=_LEAD), "cumulative_outcome"),
                "",
            )
            joint = calibrate(sales, scenarios=_SCENARIOS, **given)
            for calibrated in False, True:
                asked: dict[str, Any] = {"stream": _SERIES, "calibrated": calibrated}
                items = totals(joint, levels=_LEVELS.tolist(), **asked)
                stores = _scored(totals(joint, by="store", **asked))
                inside = stores["outcome"].is_between(stores["q0.05"], stores["q0.95"]).to_numpy()
                kind = "calibrated `totals`" if calibrated else "`totals`"
                row(f"{label}: {kind}", *_service_of(items, "outcome"), f"{inside.mean():.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    retail = pl.read_csv(parser.parse_args().folder / "retail.csv", try_parse_dates=True)
    warnings.simplefilter("ignore", UserWarning)
    study("retail", retail, [None, "counts"])
    study("simulated slow items", catalogue(1, 0.5, 0.1), ["counts"])
    study("simulated fast items", catalogue(2, 20, 0.25), ["counts"])


if __name__ == "__main__":
    main()
