"""A window's latest prediction, in the short form that is stored and that the dashboard draws."""

import math

import numpy as np

from streamuq.distributions import unchecked
from streamuq.distributions.prediction import traffic_light
from streamuq.engine.events import Message
from streamuq.engine.issued import TABLE, Issued
from streamuq.engine.settings import Settings
from streamuq.errors import StoreError
from streamuq.monitor import cases
from streamuq.monitor.sums import defined

# These numbers come first, with NaN for one that is missing. The four rows of the table follow.
_FIGURES = (
    *("seq", "time", "forecast", "n", "coverage_level", "upper_below", "median"),
    *("thickness", "band_low", "band_high", "low", "high"),
)
_HALF = np.array([0.5])
# A chart needs no more than the points at which the CDF or a bound passes one of these.
_DRAWN_LEVELS = np.arange(1, 100) / 100


def shortened(latest: Issued | bytes, settings: Settings) -> bytes:
    """The figures of a prediction, and the points of its table that a chart can tell apart."""
    if isinstance(latest, bytes):
        return latest
    message = latest.message("", 0, None, settings)
    table = message.table
    if table.shape[1] > len(_DRAWN_LEVELS):
        passed = [np.searchsorted(row, _DRAWN_LEVELS) for row in table[1:]]
        last = table.shape[1] - 1
        table = table[:, np.unique(np.concatenate(([0, last], *passed)).clip(0, last))]
    own = [math.nan if message[name] is None else message[name] for name in _FIGURES[:6]]
    median = unchecked.quantile(latest.prediction.crisp, _HALF)
    intervals = latest.row[cases.THICKNESS : cases.SUMMARY]
    return np.concatenate((own, median, intervals, table.ravel())).tobytes()


def restored_latest(stored: object) -> bytes | None:
    """What `shortened` gave, if anything was stored."""
    if stored is None:
        return None
    if isinstance(stored, bytes):
        points, rest = divmod(len(stored) - 8 * len(_FIGURES), 8 * len(TABLE))
        if points > 0 and not rest:
            return stored
    raise StoreError("a stored prediction has the wrong shape")


def described(short: bytes) -> Message:
    """The fields of a `prediction` message that `shortened` has kept, and the `median`."""
    numbers = np.frombuffer(short)
    head = map(defined, numbers[: len(_FIGURES)].tolist())
    figures: Message = dict(zip(_FIGURES, head, strict=True))
    rows = numbers[len(_FIGURES) :].reshape(len(TABLE), -1).tolist()
    message: Message = figures | dict(zip(TABLE, rows, strict=True))
    message["seq"], message["n"] = int(message["seq"]), int(message["n"])
    message["interval"] = [message.pop("low"), message.pop("high")]
    guaranteed = [message.pop("band_low"), message.pop("band_high")]
    if message["thickness"] is None:
        return message | dict.fromkeys(("lower", "upper", "band_interval", "epistemic"))
    return message | {"band_interval": guaranteed, "epistemic": traffic_light(message["thickness"])}
