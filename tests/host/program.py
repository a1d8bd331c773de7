"""Someone's program that uses the library in every way, and prints what each use changed.

It takes the addresses of a service. streamuq must not be imported before `main` has looked.
"""

import asyncio
import faulthandler
import importlib
import json
import os
import pickle
import signal
import sys

import numba
import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from matplotlib.figure import Figure
from river import linear_model, time_series

from tests.host import state

# What these do to a process when they are imported is their own affair.
DEPENDENCIES = (
    *("concurrent.futures.process", "jinja2", "matplotlib.animation", "msgpack", "narwhals"),
    *("pyarrow.compute", "rich.progress", "river.compose", "river.conf", "river.evaluate"),
    *("scipy.optimize", "scipy.stats", "sqlite3", "zmq.asyncio"),
)
X = np.arange(60.0) % 7
Y = X + np.sin(np.arange(60))
TABLE = {"time": pd.date_range("2024", periods=60).to_numpy(), "forecast": X, "outcome": Y}
FORK_HOOKS = []


def importing():
    global streamuq
    import streamuq

    for name in (*streamuq.__all__, "aggregate", "distributions", "grid", "plot", "river"):
        getattr(streamuq, name)


def old_module_paths():
    importlib.import_module("streamuq.methods.calpit.calpit")


def calibrator():
    own = streamuq.Calibrator(method="auto")
    own.learn_many(X, Y)
    own.learn(1, 2, features={"a": 1})
    pickle.loads(pickle.dumps(own)).predict(3).quantile(0.5)
    streamuq.Calibrator().predict_many(X)
    streamuq.verify.cpa(X, Y)


def engine():
    own = streamuq.Engine()
    for id, (x, y) in enumerate(zip(X, Y, strict=True)):
        own.handle({"type": "pair", "stream": "s", "id": id, "forecast": x, "outcome": y})
    own.tick(0)


def frames():
    for table in (pd.DataFrame(TABLE), pl.DataFrame(TABLE)):
        streamuq.totals(streamuq.calibrate(table, issued_every="1w", scenarios=3), period="1w")
    streamuq.backtest(table).save_report("report.html")


def daily_job():
    for days in (50, 60):
        streamuq.calibrate(pd.DataFrame(TABLE)[:days], state="state")


def river():
    regressor = streamuq.river.CalibratedRegressor(linear_model.LinearRegression())
    regressor.learn_one({"x": 1}, 2)
    regressor.learn_many(pd.DataFrame({"x": X}), pd.Series(Y))
    regressor.predict_dist_one({"x": 1})
    streamuq.river.CalibratedForecaster(time_series.HoltWinters(0.5), 2).learn_one(1)


def grid():
    places = {"time": np.arange(30), "x": [0, 1]}
    fields = [xr.DataArray(values.reshape(30, 2), places) for values in (X, Y)]
    for jobs in (1, 2):
        streamuq.grid.calibrate(*fields, jobs=jobs)


def plot():
    predictions = [streamuq.Calibrator().predict(1)] * 60
    streamuq.plot.fan(predictions, Y, times=TABLE["time"], ax=Figure().subplots())
    streamuq.plot.uroc(X, Y, ax=Figure().subplots())


def client():
    async def ask():
        async with streamuq.AsyncClient(sys.argv[1], timeout=60) as own:
            await own.stats("guest")

    with streamuq.Client(sys.argv[1], timeout=60) as own, own.subscribe("guest"):
        own.pair("guest", 1, 1, 2)
    # Not `asyncio.run`, which itself sets the handler of Ctrl-C.
    asyncio.new_event_loop().run_until_complete(ask())


def own_numba_code():
    @numba.experimental.jitclass([("count", numba.int64)])
    class Counter:
        def __init__(self):
            self.count = 1

    names = {}
    exec("def twice(values): return 2 * values", names)
    assert numba.njit(names["twice"])(Counter().count) == 2


USES = (
    *(importing, old_module_paths, calibrator, engine, frames, daily_job, river, grid, plot),
    *(client, own_numba_code),
)


def changes_by(use):
    settings, functions, fork_hooks = state.settings(), state.functions(), len(FORK_HOOKS)
    try:
        use()
    except Exception as error:
        return [repr(error)]
    now = state.functions()
    return [
        *(name for name, value in state.settings().items() if value != settings[name]),
        *(name for name, value in functions.items() if now.get(name, value) is not value),
        *map(repr, FORK_HOOKS[fork_hooks:]),
    ]


def main():
    for name in DEPENDENCIES:
        importlib.import_module(name)
    own_numba_code()
    # A handler below Python's, as polars has too.
    faulthandler.register(signal.SIGINT, chain=True)
    # Python does not list these.
    os.register_at_fork = lambda **hooks: FORK_HOOKS.append(hooks)
    print(json.dumps({use.__name__: changes_by(use) for use in USES}))


if __name__ == "__main__":
    main()
