"""Calibrated uncertainty for live point forecasts."""

import importlib
from typing import TYPE_CHECKING, Any

from streamuq.errors import (
    AccessError,
    InputError,
    ServiceError,
    ServiceTimeoutError,
    StoreError,
    StreamuqError,
)

if TYPE_CHECKING:
    from streamuq import verify
    from streamuq.calibration.calibrator import Calibrator
    from streamuq.calibration.calpit import CalPIT
    from streamuq.distributions import Prediction
    from streamuq.engine import Engine
    from streamuq.frames import Backtest, backtest, calibrate, inspect, totals
    from streamuq.service.client import AsyncClient, Client

__version__ = "0.1.0"
__all__ = [
    "AccessError",
    "AsyncClient",
    "Backtest",
    "CalPIT",
    "Calibrator",
    "Client",
    "Engine",
    "InputError",
    "Prediction",
    "ServiceError",
    "ServiceTimeoutError",
    "StoreError",
    "StreamuqError",
    "backtest",
    "calibrate",
    "inspect",
    "totals",
    "verify",
]

# Loaded on first use, so that a client or `--help` does not wait for numba.
_HOMES = {
    "AsyncClient": "service.client",
    "CalPIT": "calibration.calpit",
    "Calibrator": "calibration.calibrator",
    "Client": "service.client",
    "Engine": "engine",
    "Prediction": "distributions",
    **dict.fromkeys(("Backtest", "backtest", "calibrate", "inspect", "totals"), "frames"),
}
_PACKAGES = ("aggregate", "distributions", "grid", "plot", "river", "verify")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"streamuq.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"streamuq.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'streamuq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
