"""Gridded forecasts, for which xarray is needed: `pip install 'streamuq[grid]'`."""

try:
    import xarray  # noqa: F401
except ImportError as error:
    raise ImportError("streamuq.grid needs xarray: pip install 'streamuq[grid]'") from error

from streamuq.grid.calibration import calibrate

__all__ = ["calibrate"]
