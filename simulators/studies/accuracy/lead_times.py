"""Lead-time quantities and store totals, on real retail and on simulated catalogues."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import optimize, stats

from simulators.studies.accuracy.catalogues import SCORED_CUTOFFS
from simulators.studies.accuracy.scoring import pinball
from simulators.tables import row, table
from streamuq import calibrate, totals
from streamuq._checks import Floats

_LEVELS, _LEAD, _SCENARIOS = np.array([0.9, 0.95, 0.99]), 3, 100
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
    return rows.filter(pl.col("cutoff") >= rows["cutoff"].unique().sort()[-SCORED_CUTOFFS])


def _service(outcomes: Floats, quantiles: Floats) -> str:
    """The mean loss, and how often the quantity for 95% meets the demand."""
    served = (outcomes <= quantiles[:, 1]).mean()
    return f"{pinball(quantiles, outcomes, _LEVELS).mean():#.4g} ({100 * served:.1f})"


def _service_of(rows: pl.DataFrame, outcome: str) -> str:
    return _service(_scored(rows)[outcome].to_numpy(), _scored(rows)[_QUANTILES].to_numpy())


def negative_binomial(sales: pl.DataFrame, power: int) -> str:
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


def _column(sales: pl.DataFrame) -> dict[str, str]:
    """One table's cells, by their rows' labels."""
    found = {f"negative binomial, power {p}": negative_binomial(sales, p) for p in (1, 2)}
    given: dict[str, Any] = {"stream": _SERIES, "support": "counts", "jobs": 1}
    for method in "auto", "neural":
        sums = calibrate(sales, method=method, cumulative=True, levels=_LEVELS.tolist(), **given)
        lead = sums.filter(horizon=_LEAD)
        found[f"`{method}`, `cumulative`"] = _service_of(lead, "cumulative_outcome")
    joint, covered = calibrate(sales, method="neural", scenarios=_SCENARIOS, **given), []
    for kind, calibrated in ("`totals`", False), ("calibrated `totals`", True):
        asked: dict[str, Any] = {"stream": _SERIES, "calibrated": calibrated}
        items = totals(joint, levels=_LEVELS.tolist(), **asked)
        found[f"`neural`, {kind}"] = _service_of(items, "outcome")
        stores = _scored(totals(joint, by="store", **asked))
        inside = stores["outcome"].is_between(stores["q0.05"], stores["q0.95"]).to_numpy()
        covered.append(f"{inside.mean():.1%}")
    return found | {"a store's total: 90% covers, plain and calibrated": ", ".join(covered)}


def study(folder: Path) -> None:
    retail = pl.read_csv(folder / "retail.csv", try_parse_dates=True)
    columns = [_column(sales) for sales in (retail, catalogue(1, 0.5, 0.1), catalogue(2, 20, 0.25))]
    table("three weeks' demand", "retail", "simulated slow items", "simulated fast items")
    for label in columns[0]:
        row(label, *(column[label] for column in columns))
