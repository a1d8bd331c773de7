"""`streamuq sample`: invented forecasts to try the other commands on."""

import csv
import io
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import click
import numpy as np

from streamuq._stored import replacing
from streamuq.cli import terminal
from streamuq.errors import InputError

_DAYS, _SERIES, _CUTOFFS, _HORIZONS = 42, 20, 18, 6
_ITEMS, _RETAIL_CUTOFFS, _LEAD = 12, 40, 3


def _day_ahead(rng: np.random.Generator) -> Iterator[tuple[Any, ...]]:
    """Hourly load and wind, with errors that last for hours. The last day has no outcomes yet."""
    yield "stream", "time", "forecast", "outcome"
    error, weather = np.zeros(2), 0.0
    for hour in range(24 * _DAYS):
        time = datetime(2025, 1, 1) + timedelta(hours=hour)
        error, weather = 0.8 * error + 0.6 * rng.normal(size=2), 0.97 * weather + rng.normal(0, 0.3)
        daytime = np.sin(np.pi * time.hour / 24) ** 2
        load = 500 + 250 * daytime - 60 * (time.weekday() > 4)
        wind = 100 / (1 + np.exp(-(weather + np.array([0, 0.5 * error[1]]))))
        for stream, (forecast, actual) in (
            ("load", (load, load + (10 + 25 * daytime) * error[0])),
            ("wind", wind),
        ):
            outcome = f"{actual:.1f}" if hour < 24 * (_DAYS - 1) else ""
            yield stream, time.isoformat(timespec="minutes"), f"{forecast:.1f}", outcome


def _cross_validation(rng: np.random.Generator) -> Iterator[tuple[Any, ...]]:
    """Monthly sales of several sizes, and two plain models."""
    yield "unique_id", "ds", "cutoff", "Naive", "Average", "y"
    months = [f"{2022 + k // 12}-{k % 12 + 1:02}-01" for k in range(6 + _CUTOFFS + _HORIZONS)]
    for series in range(_SERIES):
        level = rng.normal(0, 0.04, len(months)).cumsum() + rng.normal(5, 1)
        sales = np.exp(level + rng.normal(0, 0.08, len(months))).round()
        for cutoff in range(6, 6 + _CUTOFFS):
            models = f"{sales[cutoff]:.0f}", f"{sales[cutoff - 5 : cutoff + 1].mean():.1f}"
            for month in range(cutoff + 1, cutoff + _HORIZONS + 1):
                yield (
                    f"item{series + 1:02}",
                    months[month],
                    months[cutoff],
                    *models,
                    f"{sales[month]:.0f}",
                )


def _retail(rng: np.random.Generator) -> Iterator[tuple[Any, ...]]:
    """Weekly units of slow items. The model ignores promotions, and each store's busy spells.

    The weeks after the last cutoff have no outcomes yet.
    """
    yield "store", "item", "ds", "cutoff", "promo", "forecast", "y"
    first, last = 8, 8 + _RETAIL_CUTOFFS - 1
    weeks = [date(2025, 1, 6) + timedelta(weeks=k) for k in range(last + _LEAD + 1)]
    usual = np.exp(rng.normal(0, 0.8, _ITEMS))
    for store in "north", "east", "south", "west":
        busy = np.exp(np.convolve(rng.normal(0, 0.12, len(weeks) + 2), np.ones(3), "valid"))
        for item, rate in enumerate(usual * rng.uniform(0.7, 1.4), 1):
            promo = (rng.random(len(weeks)) < 0.2).astype(int)
            units = rng.poisson(rate * busy * (1 + 1.5 * promo) * rng.gamma(6, 1 / 6, len(weeks)))
            for cutoff in range(first, last + 1):
                forecast = f"{units[cutoff - first : cutoff + 1].mean():.2f}"
                for week in range(cutoff + 1, cutoff + _LEAD + 1):
                    row = store, f"item{item:02}", weeks[week], weeks[cutoff], promo[week]
                    yield *row, forecast, units[week] if week <= last else ""


_KINDS = {"day-ahead": _day_ahead, "cross-validation": _cross_validation, "retail": _retail}


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--kind", type=click.Choice(list(_KINDS)), default="day-ahead", help="Their layout.")
def sample(file: Path, kind: str) -> None:
    """Write invented forecasts and outcomes to FILE, as CSV."""
    if str(file) == "-" or file.suffix.lower() in (".parquet", ".xlsx"):
        raise InputError("the sample is a CSV file; give it a name such as forecasts.csv")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_KINDS[kind](np.random.default_rng(0)))
    data = text.getvalue().encode()
    if file.is_file() and (file.stat().st_size != len(data) or file.read_bytes() != data):
        raise InputError(f"{file} exists; give the sample another name")
    with replacing(file) as output:
        output.write(data)
    click.echo(
        terminal.printable(f"Wrote {len(data.splitlines()) - 1:,} rows to {file}."), err=True
    )
