"""What a report needs from a replay, in memory that does not grow with the rows.

Which windows are worth drawing is known only at the end, so the cases of all wait on disk.
"""

import pickle
import random
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from streamuq._checks import Floats
from streamuq.engine.events import Id, Message, window_name
from streamuq.files.ordering import Spool
from streamuq.files.records import Record

SAMPLE, LATEST = 2000, 120
BINS = 20
_BATCHES = 96
# The columns of a window's batches of errors.
PAIRS, CRPS, ERROR, TIME = range(4)
_FAN_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95]) - 1e-12
# The 50 quantiles that stand for a prediction.
_SAMPLE_LEVELS = np.arange(1, 100, 2) / 100 - 1e-12
_BAND = "points", "lower", "upper", "cdf", "upper_below"


class Batches:
    """Sums over consecutive batches of cases. Batches double in length when there are too many."""

    def __init__(self, columns: int) -> None:
        self._sums = np.zeros((0, columns))
        self._length, self._added = 1, 0

    @property
    def sums(self) -> Floats:
        return self._sums[: -(-self._added // self._length)]

    def next_row(self) -> Floats:
        """The sums to add one more case to."""
        if self._added == self._length * len(self._sums):
            if len(self._sums) == _BATCHES:
                self._sums = self._sums[::2] + self._sums[1::2]
                self._length *= 2
            self._sums = np.pad(self._sums, ((0, len(self._sums) or _BATCHES // 8), (0, 0)))
        self._added += 1
        row: Floats = self._sums[(self._added - 1) // self._length]
        return row


class PitCounts(Batches):
    def __init__(self) -> None:
        super().__init__(BINS)

    def add(self, pit: float) -> None:
        self.next_row()[min(int(pit * BINS), BINS - 1)] += 1


@dataclass
class Case:
    number: int
    time: float | None
    forecast: float
    fan: list[float]
    epistemic: str | None
    # Only in the sample.
    quantiles: list[float]
    features: dict[str, float | str]
    outcome: float | None = None
    pit: float | None = None


class Detail:
    """A window's sums, its latest cases, and a uniform sample of those that have an outcome."""

    def __init__(self, band: list[Any]) -> None:
        """`band` is the last prediction's table, and then its `upper_below`."""
        self.band, self.errors, self.pits = band, Batches(4), PitCounts()
        self.latest: deque[Case] = deque(maxlen=LATEST)
        self.sample: dict[int, Case] = {}
        # The first and the last time that was scored.
        self.period = np.inf, -np.inf
        # A case that has left both collections no longer needs its score.
        self._waiting: WeakValueDictionary[Id, Case] = WeakValueDictionary()

    def predicted(self, id: Id, place: int | None, *fields: Any) -> None:
        case = self._waiting[id] = Case(*fields)
        self.latest.append(case)
        if place is not None:
            self.sample[place] = case

    def scored(self, score: Message, time: float | None, is_warm: bool) -> None:
        error = abs(score["outcome"] - score["forecast"])
        self.errors.next_row()[:] += 1, score["crps"], error, np.nan if time is None else time
        if time is not None:
            self.period = min(self.period[0], time), max(self.period[1], time)
        if is_warm:
            self.pits.add(score["pit"])
        if case := self._waiting.pop(score["id"], None):
            case.outcome, case.pit = score["outcome"], score["pit"]


@dataclass(slots=True)
class _Window:
    index: int
    predicted: int = 0
    offered: int = 0
    # Scores still to come from predictions that were made while warming up.
    warming: int = 0
    # Pickled, which takes a quarter of the memory.
    band: bytes = b""


class Recorder:
    """Use it inside `with`, which ends its temporary file."""

    def __init__(self) -> None:
        # By stream, over all its horizons, after warming up.
        self.pits: dict[str, PitCounts] = {}
        self._windows: dict[str, _Window] = {}
        self._stack, self._random = ExitStack(), random.Random(0)
        self._cases: Spool[tuple[Any, ...]] = Spool(self._stack)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def observe(self, record: Record, message: Message) -> None:
        """Take a published message. Alerts are passed over, since the result lists them."""
        if message["type"] not in ("prediction", "score"):
            return
        name = window_name(message["stream"], message["horizon"])
        if name not in self._windows:
            self._windows[name] = _Window(len(self._windows))
            self.pits.setdefault(message["stream"], PitCounts())
        window = self._windows[name]
        if message["type"] == "prediction":
            self._predicted(window, record, message)
            return
        score = {key: message[key] for key in ("id", "forecast", "outcome", "crps", "pit")}
        self._cases.add((window.index, False, score, record.time, not window.warming))
        if window.warming:
            window.warming -= 1
        else:
            self.pits[message["stream"]].add(message["pit"])

    def details(self, names: Iterable[str]) -> dict[str, Detail]:
        """Of those windows that have predicted."""
        windows = {name: self._windows[name] for name in names if name in self._windows}
        details = {w.index: Detail(pickle.loads(w.band)) for w in windows.values()}
        for index, is_prediction, *fields in self._cases:
            if detail := details.get(index):
                (detail.predicted if is_prediction else detail.scored)(*fields)
        return {name: details[window.index] for name, window in windows.items()}

    def _predicted(self, window: _Window, record: Record, message: Message) -> None:
        window.predicted += 1
        window.band = pickle.dumps([message[key] for key in _BAND])
        place = None
        if record.outcome is not None and message["warming_up"]:
            window.warming += 1
        elif record.outcome is not None:
            place = self._place_in_sample(window)
        points, cdf = message["points"], np.array(message["cdf"][:-1])
        fan = [points[at] for at in cdf.searchsorted(_FAN_LEVELS).tolist()]
        case = window.predicted, record.time, message["forecast"], fan, message["epistemic"]
        sampled: tuple[Any, Any] = [], {}
        if place is not None:
            quantiles = [points[at] for at in cdf.searchsorted(_SAMPLE_LEVELS).tolist()]
            sampled = quantiles, record.features or {}
        self._cases.add((window.index, True, message["id"], place, *case, *sampled))

    def _place_in_sample(self, window: _Window) -> int | None:
        window.offered += 1
        if window.offered <= SAMPLE:
            return window.offered - 1
        place = self._random.randrange(window.offered)
        return place if place < SAMPLE else None
