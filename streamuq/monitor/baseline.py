"""Plain residuals, scored beside the method in use, to tell when that method is the wrong one."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.lanes import WIDTH
from streamuq.archive.pointers import at
from streamuq.archive.sorting import sort
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.distributions.flat import Steps, crps_at

ATOMS, _MOST_ROWS = 50, 5000
_CDF = np.arange(1, ATOMS + 1) / ATOMS
NO_ERRORS = np.zeros(ATOMS)
# For each small number of errors, which of them each atom is.
_PLACES = [((np.arange(ATOMS) + 0.5) / ATOMS * size).astype(np.int64) for size in range(25)]


@step
def is_due(pairs: int, held: int) -> bool:
    """Whether the errors are to be worked out anew: once a window has moved by 4%."""
    return pairs % min(held // 25 + 1, 200) == 0


@subroutine
def fill_errors(rows: Floats, errors: Floats) -> None:
    """Write the quantiles of a window's errors."""
    size = min(len(rows), _MOST_ROWS)
    ordered, first = np.zeros(size + WIDTH), len(rows) - size
    for index in range(size):
        ordered[index] = rows[first + index, OUTCOME] - rows[first + index, FORECAST]
    sort(at(ordered, 0), size)
    for atom in range(ATOMS):
        errors[atom] = ordered[int((atom + 0.5) / ATOMS * size)]


@kernel
def _fill(rows: Floats, errors: Floats) -> None:
    fill_errors(rows, errors)


def errors_of(rows: Floats) -> Floats:
    """The errors' quantiles; or of a few rows the sorted errors, which `atoms_of` repeats."""
    if 0 < len(rows) < len(_PLACES):
        return np.sort(rows[:, OUTCOME] - rows[:, FORECAST])
    # An array that a kernel makes takes 130 bytes more.
    _fill(rows, errors := np.empty(ATOMS))
    return errors


def atoms_of(errors: Floats) -> Floats:
    return errors if len(errors) == ATOMS else errors[_PLACES[len(errors)]]


def restored_errors(stored: Floats) -> Floats:
    return stored.reshape(ATOMS).copy()


@step
def residual_crps(errors: Floats, forecast: float, outcome: float) -> float:
    return crps_at(Steps(at(errors, 0), at(_CDF, 0), ATOMS), outcome - forecast)


def advice(figures: dict[str, Any], method: str) -> str | None:
    crps, plain = figures["crps"], figures["residual_crps"]
    if (
        method in ("neural", "auto", "adaptive", "residual")
        or figures["scored"] < 200
        or not 0 < 1.02 * plain < crps
    ):
        return None
    return (
        f"On this stream {method} scores {crps / plain - 1:.0%} worse than plain residuals. "
        "Try the method neural, or auto."
    )
