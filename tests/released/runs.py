"""The runs over tables whose outputs are pinned. Each is a function of the folder of tables.

The writer runs them under the released code, and the tests under today's, so they must not change.
"""

import contextlib
import csv
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from click.testing import CliRunner

import streamuq
from streamuq.cli import main

from . import scenario

METHODS = (*scenario.METHODS, "auto")
LEVELS = [0.05, 0.5, 0.9]


def columns_of(frame):
    """A table as plain data, in which whole numbers stay whole and missing values are None."""

    def plain(value):
        return None if pd.isna(value) else value if isinstance(value, int | float) else str(value)

    return {"columns": {name: [*map(plain, frame[name].to_list())] for name in frame.columns}}


@contextlib.contextmanager
def heard():
    """Yields a list, which holds the texts of the warnings once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(each.message) for each in caught if each.category is UserWarning]


def command(folder, *arguments):
    """Run a command in `folder`, so that no message names it. `OUT` stands for a CSV file."""
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(folder):
        out = Path(work, "out.csv")
        words = [str(out if word == "OUT" else word) for word in arguments]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code in (0, 3), result.output
        said = {"status": result.exit_code, "notes": " ".join(result.stderr.split())}
        if "--json" in arguments:
            said["json"] = json.loads(result.stdout)
        return said | ({"out": _written(out)} if "OUT" in arguments else {})


def _written(path):
    def plain(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with path.open(newline="") as file:
        columns = zip(*csv.reader(file), strict=True)
        return {"columns": {name: [*map(plain, cells)] for name, *cells in columns}}


def _calibrate(table, folder, reader=pd.read_csv, **keywords):
    with heard() as texts:
        result = streamuq.calibrate(reader(folder / table), **{"levels": LEVELS} | keywords)
    return {"table": columns_of(result), "warnings": texts}


def _backtest(table, folder, **keywords):
    with heard() as texts:
        result = streamuq.backtest(pd.read_csv(folder / table), **{"levels": LEVELS} | keywords)
    tables = {"table": columns_of(result.table), "scores": columns_of(result.scores)}
    return tables | {"assumed": result.assumed, "alerts": result.alerts, "warnings": texts}


def _totals(folder, **keywords):
    return columns_of(streamuq.totals(pd.read_csv(folder / "drawn.csv"), **keywords))


def _command(line, folder):
    return command(folder, *line.split())


def _grid(folder, leads=False, history=0, **keywords):
    table = pd.read_csv(folder / "grid.csv").astype({"time": "datetime64[ns]"})
    fields = xr.Dataset.from_dataframe(table.set_index(["time", "y", "x"]))
    forecast, outcome = fields["forecast"], fields["outcome"]
    if leads:
        steps = pd.Index(pd.to_timedelta([1, 3], "D"), name="step")
        forecast = xr.concat([forecast, fields["far"]], steps)
    if history:
        keywords["history"] = forecast[:history], outcome[:history]
        forecast, outcome = forecast[history:], outcome[history:]
    with heard() as texts:
        result = streamuq.grid.calibrate(forecast, outcome, **keywords)
    variables = {
        name: {"dims": list(array.dims), "values": np.where(array.isnull(), None, array).tolist()}
        for name, array in result.items()
    }
    attributes = {name: str(value) for name, value in result.attrs.items()}
    return {"columns": variables, "attributes": attributes, "warnings": texts}


def _replay(flags):
    return partial(_command, f"replay {flags} --levels 0.05,0.5,0.9 --json --out OUT")


def _alerts(flags):
    return partial(_command, f"replay drifting.csv {flags} --json")


def _compare(flags, methods=METHODS):
    return partial(_command, f"compare {flags} --methods {','.join(methods)} --json")


_daily = partial(partial, _calibrate, "daily.csv", window=40)
_runs = partial(partial, _calibrate, "runs.csv")
_models = partial(partial, _calibrate, "models.csv", window=60, pool=None)
RUNS = {
    **{f"calibrate/{method}": _daily(method=method, pool=None) for method in METHODS},
    **{f"backtest/{m}": partial(_backtest, "runs.csv", method=m) for m in METHODS},
    **{f"replay/{m}": _replay(f"daily.csv --method {m} --window 40 --delay 2") for m in METHODS},
    **{f"grid/{method}": partial(_grid, method=method, window=25) for method in METHODS},
    "calibrate/defaults": partial(_calibrate, "shops.csv", levels=None),
    "calibrate/seasons": partial(_calibrate, "hourly.csv", issued_every="1d"),
    "calibrate/slope": _daily(method="conformal-idr", slope=0.9, pool=None),
    "calibrate/slope-auto": _daily(method="conformal-idr", slope="auto", pool=None),
    "calibrate/auto-fixed-slope": _daily(slope=1, pool=None),
    "calibrate/bounds": _daily(bounds=(14, 30), above=[20, 25]),
    "calibrate/half-life": _daily(method="conformal-idr", half_life=8, pool=None),
    "calibrate/auto-half-life": _daily(half_life=8, pool=None),
    "calibrate/max-age": _daily(method="easyuq", max_age="15d", pool=None),
    "calibrate/smooth": _daily(smooth=True),
    "calibrate/bins": _daily(method="residual", bins=3, pool=None),
    "calibrate/isotonic-bins": _daily(method="binning", bins="isotonic", pool=None),
    "calibrate/delay-in-steps": _daily(delay=3),
    "calibrate/delay-in-days": _daily(delay="3d", method="adaptive", seed=5),
    "calibrate/untimed": partial(_calibrate, "untimed.csv"),
    "calibrate/polars": _runs(reader=partial(pl.read_csv, try_parse_dates=True)),
    "calibrate/one-window": _runs(horizon="none", delay=1),
    "calibrate/horizon-column": partial(_calibrate, "horizons.csv"),
    "calibrate/nixtla": partial(_calibrate, "nixtla.csv", names="nixtla", levels=[0.1, 0.5, 0.9]),
    "calibrate/vincent": _models(forecast=["a", "b", "c"]),
    "calibrate/vincent-both": _models(
        members=["a", "b"], aggregation="vincent-both", method="conformal-idr"
    ),
    "calibrate/linear-pool": _models(members=["a", "b"], aggregation="linear-pool", method="lspm"),
    "calibrate/features": _models(forecast="a", features=["shift", "wind"], method="residual"),
    "scenarios/history": _runs(scenarios=5, seed=2),
    "scenarios/members": _models(
        members=["a", "b", "c"], issued_every="4d", scenarios=3, copula="members", method="easyuq"
    ),
    "totals/runs": _totals,
    "totals/over-streams": partial(_totals, by=[], levels=[0.1, 0.9]),
    "totals/weeks": partial(_totals, period="1w"),
    "command/calibrate": partial(_command, "calibrate runs.csv --above 25 --out OUT"),
    "replay/pool": _replay("shops.csv --method auto --pool"),
    "replay/horizons": _replay("horizons.csv --method adaptive --bounds 0: --coverage 0.8"),
    "replay/two-files": _replay("forecasts.csv --outcomes outcomes.csv --slope auto"),
    "replay/notes": _replay("untimed.csv --method gaussian"),
    "replay/features": _replay("models.csv --forecast a --features shift,wind --window 60"),
    "compare/methods": _compare("daily.csv --windows 35,60"),
    "compare/horizons": _compare("horizons.csv --windows 40 --delay 1", METHODS[::4]),
    "compare/pool": _compare("runs.csv --windows 10,40 --pool", METHODS[::4]),
    "grid/leads": partial(
        _grid, leads=True, dim_is="valid", delay="1d", above=[20], bounds=(9, 40)
    ),
    "grid/history": partial(_grid, history=20, learn=False, method="easyuq", half_life=10),
    "grid/maps": partial(_grid, maps_only=True, min_pairs=5, max_age="12d", coverage=0.8),
    "alerts/conformal-idr": _alerts("--window 200"),
    "alerts/auto": _alerts("--window 200 --method auto --where stream=shifted"),
    "alerts/tuned": _alerts("--config alerts.toml"),
}
