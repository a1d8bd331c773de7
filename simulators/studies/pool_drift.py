"""How soon a pool's watch finds a common change, and how often it raises a false alert.

Errors go straight to the watch, which reads nothing else, so the figures hold for any method.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.calibration.pool.drift.watch import DriftWatch
from streamuq.calibration.pool.examples import code
from streamuq.monitor.alert_options import AlertOptions

_START, _STEP = 1.7e9, 30 * 86_400.0


@dataclass(frozen=True)
class Fleet:
    """Series whose scales span orders of magnitude, each with a bias. Sizes are in their scales."""

    series: int = 300
    periods: int = 24
    errors: str = "normal"  # or "heavy", "counts", "rare" or "overlapping"
    # The standard deviation of the shock that a period's errors share, and its autocorrelation.
    shock: float = 0.0
    memory: float = 0.0
    # The change, from the period `onset` (the first is 1) on, and for so many periods.
    shift: float = 0.0
    spread: float = 1.0
    onset: int = 16
    lasts: int = 10**6
    # So many series are hit by the change, if not all.
    hit: int | None = None
    # The share of series that join late, and that of those that leave early.
    churn: float = 0.0
    by_series: bool = False
    has_times: bool = True


def errors_of(fleet: Fleet, rng: np.random.Generator) -> Floats:
    """Outcomes less forecasts, by period and series. NaN where a series is absent."""
    shape, period = (fleet.periods, fleet.series), np.arange(1, fleet.periods + 1)[:, None]
    shocks = rng.normal(size=fleet.periods)
    for index in range(1, fleet.periods):
        shocks[index] *= np.sqrt(1 - fleet.memory**2)
        shocks[index] += fleet.memory * shocks[index - 1]
    is_changed = (period >= fleet.onset) & (period < fleet.onset + fleet.lasts)
    is_changed = is_changed & (np.arange(fleet.series) < (fleet.hit or fleet.series))
    level = fleet.shock * shocks[:, None] + fleet.shift * is_changed
    if fleet.errors in ("counts", "rare"):
        rates = rng.lognormal(-1 if fleet.errors == "counts" else -3, 0.8, fleet.series)
        forecasts = rates * rng.lognormal(0, 0.1, shape)
        errors = rng.poisson(np.maximum(rates + level * np.sqrt(rates), 0)) - forecasts
    else:
        noise = (
            rng.standard_t(3, shape) / 3**0.5 if fleet.errors == "heavy" else rng.normal(size=shape)
        )
        if fleet.errors == "overlapping":
            noise = np.sum([np.roll(noise, lag, axis=0) for lag in range(3)], axis=0) / 3**0.5
        noise = noise * np.where(is_changed, fleet.spread, 1.0) + rng.normal(size=fleet.series)
        errors = (noise + level) * rng.lognormal(0, 3, fleet.series)
    joins, leaves = rng.integers(1, fleet.periods + 1, (2, fleet.series))
    lot = rng.random(fleet.series)
    is_absent = (lot < fleet.churn) & (period < joins) | (lot > 1 - fleet.churn) & (period > leaves)
    return np.where(is_absent, np.nan, errors)


class News(NamedTuple):
    """An alert's detail when it fires, or its reason when it resolves."""

    period: int
    what: str
    is_firing: bool


def news_of(fleet: Fleet, seed: int) -> Iterator[News]:
    errors, options = errors_of(fleet, np.random.default_rng(seed)), AlertOptions()
    if fleet.by_series:
        series, period = np.nonzero(~np.isnan(errors.T))
    else:
        period, series = np.nonzero(~np.isnan(errors))
    codes = np.array([code(str(each)) for each in range(fleet.series)])
    times = _START + _STEP * period if fleet.has_times else np.nan
    settings = options.evidence, options.min_shift, options.min_spread
    columns = np.broadcast_arrays(codes[series], 1.0, times, errors[period, series], *settings)
    watch, is_open = DriftWatch(), False
    for index, verdict in watch.take_all(np.column_stack(columns), lambda row: str(series[row])):
        if verdict.ending:
            yield News(int(period[index]) + 1, verdict.ending, False)
        elif watch.episode and not is_open:
            yield News(int(period[index]) + 1, watch.episode["detail"], True)
        is_open = not verdict.ending


def _report_changes(seeds: int) -> None:
    half = Fleet(shift=0.5)
    changes = {
        **{f"0.5 from month {month}": replace(half, onset=month) for month in (12, 16, 18)},
        **{f"0.5, shock {shock}": replace(half, shock=shock) for shock in (0.05, 0.1, 0.2)},
        "1, shock 0.2": replace(half, shift=1, shock=0.2),
        **{f"0.5, {kind}": replace(half, errors=kind) for kind in ("heavy", "counts")},
        "0.5, overlapping": replace(half, errors="overlapping"),
        "0.5, churn": replace(half, churn=0.25),
        "0.5, churn, no times": replace(half, churn=0.25, has_times=False),
        "0.5, by series": replace(half, by_series=True),
        "0.5, by series, no times": replace(half, by_series=True, has_times=False),
        "0.5, 50 series": replace(half, series=50),
        "spread 1.5": Fleet(spread=1.5),
    }
    print("change | one alert within 3 months | by the end | several | resolved wrongly")
    for name, fleet in changes.items():
        runs = [[*news_of(fleet, seed)] for seed in range(seeds)]
        fired = [[each.period - fleet.onset for each in run if each.is_firing] for run in runs]
        shares = np.mean(
            [
                [len(own) == 1 and 0 <= own[0] < 3 for own in fired],
                [len(own) == 1 and own[0] >= 0 for own in fired],
                [len(own) > 1 for own in fired],
                [any(each.what == "recovered" for each in run) for run in runs],
            ],
            axis=1,
        )
        # A backfill's delay is not in months.
        soon = "" if fleet.by_series else f"{shares[0]:.1%}"
        print(name, soon, *(f"{share:.1%}" for share in shares[1:]), sep=" | ")


def _report_endings(seeds: int) -> None:
    print("change | of those found: recovered after its end | before | adapted | a second alert")
    for shift, spread, shock in ((0.5, 1, 0), (0.5, 1, 0.1), (5, 1, 0.1), (0, 2, 0.1)):
        for lasts in (6, 60):
            fleet = Fleet(periods=60, shift=shift, spread=spread, shock=shock, lasts=lasts)
            runs = [run for seed in range(seeds) if len(run := [*news_of(fleet, seed)]) > 1]
            is_back = np.array([run[1].what == "recovered" for run in runs])
            is_over = np.array([run[1].period >= fleet.onset + lasts for run in runs])
            rows = is_back & is_over, is_back & ~is_over, ~is_back, [len(run) > 2 for run in runs]
            name = f"shift {shift}, spread {spread}, shock {shock}, for {lasts}"
            print(name, *(f"{np.mean(row):.1%}" for row in rows), sep=" | ")


def _report_steady(seeds: int) -> None:
    fleets = {
        **{f"shock {shock}": Fleet(shock=shock) for shock in (0, 0.1, 0.3, 0.6)},
        "shock 0.3, memory 0.5": Fleet(shock=0.3, memory=0.5),
        **{kind: Fleet(errors=kind) for kind in ("heavy", "counts", "rare", "overlapping")},
        "shock 0.3, churn": Fleet(shock=0.3, churn=0.25),
        "shock 0.3, by series": Fleet(shock=0.3, by_series=True),
        "shock 0.3, churn, no times": Fleet(shock=0.3, churn=0.25, has_times=False),
        "10 absurd": Fleet(shift=1e9, hit=10),
        "10 wild": Fleet(spread=100, hit=10),
        "3 absurd of 20": Fleet(series=20, shift=1e9, hit=3),
        "one odd month": Fleet(shift=2, lasts=1),
    }
    print("steady fleet | with an alert")
    for name, fleet in fleets.items():
        print(f"{name} | {np.mean([any(news_of(fleet, seed)) for seed in range(seeds)]):.1%}")


def _report_long(seeds: int) -> None:
    print("hourly pool | false alerts | pairs | per 100,000 pairs")
    for series in (20, 300):
        for errors, shock, memory in (
            *(("normal", 0.0, 0.0), ("normal", 0.3, 0.0), ("normal", 0.3, 0.9)),
            *(("heavy", 0.3, 0.5), ("counts", 0.0, 0.0), ("overlapping", 0.0, 0.0)),
        ):
            fleet = Fleet(series, 8760, errors, shock, memory)
            years = max(seeds * 2 // series, 1)
            count = sum(each.is_firing for seed in range(years) for each in news_of(fleet, seed))
            pairs, name = (
                years * 8760 * series,
                f"{series} {errors}, shock {shock}, memory {memory}",
            )
            print(f"{name} | {count} | {pairs:,} | {count / pairs * 1e5:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = parser.parse_args().seeds
    for report in (_report_changes, _report_endings, _report_steady, _report_long):
        report(seeds)
        print()


if __name__ == "__main__":
    main()
