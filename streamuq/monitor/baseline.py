"""Plain residuals, scored beside the method in use, to tell when that method is the wrong one."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel
from streamuq.archive.window import FORECAST, OUTCOME, Window
from streamuq.distributions.step import frozen, step_crps

_ATOMS = 50
_MIDDLES = (np.arange(_ATOMS) + 0.5) / _ATOMS
_CDF = frozen(np.arange(1, _ATOMS + 1) / _ATOMS)
NO_ERRORS = frozen(np.zeros(_ATOMS))


def refreshed(errors: Floats, window: Window) -> Floats:
    """Quantiles of the window's errors. They are worked out anew once it has moved by 4%."""
    if window.added % min(len(window) // 25 + 1, 200):
        return errors
    return errors_of(window)


def errors_of(window: Window) -> Floats:
    rows = window.rows[-5000:]
    if not len(rows):
        return NO_ERRORS
    ordered = np.sort(rows[:, OUTCOME] - rows[:, FORECAST])
    return frozen(ordered[(_MIDDLES * len(rows)).astype(np.int64)])


def restored_errors(stored: Floats) -> Floats:
    return frozen(stored.reshape(_ATOMS))


@kernel
def residual_crps(errors: Floats, forecast: float, outcome: float) -> float:
    return step_crps(errors, _CDF, outcome - forecast)


def advice(figures: dict[str, Any], method: str) -> str | None:
    crps, plain = figures["crps"], figures["residual_crps"]
    if (
        method in ("auto", "adaptive", "residual")
        or figures["scored"] < 200
        or not 0 < 1.02 * plain < crps
    ):
        return None
    return (
        f"On this stream {method} scores {crps / plain - 1:.0%} worse than plain residuals. "
        "Try the method auto, which builds on adaptive."
    )
