"""Data frames in and out, through narwhals: pandas, polars and Arrow."""

from streamuq.frames.backtesting import Backtest, backtest
from streamuq.frames.calibrating import calibrate
from streamuq.frames.inspecting import inspect
from streamuq.frames.summing import totals

__all__ = ["Backtest", "backtest", "calibrate", "inspect", "totals"]
