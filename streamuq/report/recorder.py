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
from streamuq.batch.observing import Row
from streamuq.engine.events import Horizon, Id, Message, window_name
from streamuq.files.records import Record
from streamuq.files.spool import Spool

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
    """A history for the report: a few sums over consecutive runs of cases, added one at a time.

    The runs double in length when there are too many.
    """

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
    """The number of PITs in each bin, by batch."""

    def __init__(self) -> None:
        super().__init__(BINS)

    def add(self, pit: float) -> None:
        self.next_row()[min(int(pit * BINS), BINS - 1)] += 1


@dataclass
class Case:
    """One prediction as the pictures need it, with its outcome and scores once they are known."""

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
    crps: float = 0.0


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
            case.outcome, case.pit, case.crps = score["outcome"], score["pit"], score["crps"]


@dataclass(slots=True)
class _Window:
    """What the recorder keeps of a window in memory: its index, counts and last band."""

    index: int
    predicted: int = 0
    offered: int = 0
    # Scores still to come from predictions that were made while warming up.
    warming: int = 0
    # Pickled, which takes a quarter of the memory.
    band: bytes = b""


class Recorder:
    """A replay's `Observer`. Use it inside `with`, which ends its temporary file."""

    levels = np.append(_FAN_LEVELS, _SAMPLE_LEVELS)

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
        stream, horizon, id, forecast = map(message.get, ("stream", "horizon", "id", "forecast"))
        row = Row._make((stream, horizon, id, record.time, forecast, record.outcome))
        if message["type"] == "score":
            self.scored(row._replace(outcome=message["outcome"]), message["crps"], message["pit"])
            return
        quantiles = np.take(message["points"], np.searchsorted(message["cdf"][:-1], self.levels))
        self.predicted(row, quantiles, message["epistemic"], message["warming_up"], record.features)
        self.keep_band(row.stream, row.horizon, [message[key] for key in _BAND])

    def predicted(
        self, row: Row, quantiles: Floats, epistemic: str | None, is_warming: bool, features: Any
    ) -> None:
        window, place = self._window(row.stream, row.horizon), None
        window.predicted += 1
        if row.outcome is not None and is_warming:
            window.warming += 1
        elif row.outcome is not None:
            place = self._place_in_sample(window)
        fan, rest = quantiles[: len(_FAN_LEVELS)].tolist(), quantiles[len(_FAN_LEVELS) :]
        case = window.predicted, row.time, row.forecast, fan, epistemic
        sampled = ([], {}) if place is None else (rest.tolist(), features or {})
        self._cases.add((window.index, True, row.id, place, *case, *sampled))

    def scored(self, row: Row, crps: float, pit: float) -> None:
        window = self._window(row.stream, row.horizon)
        score = {"id": row.id, "forecast": row.forecast, "outcome": row.outcome}
        score |= {"crps": crps, "pit": pit}
        self._cases.add((window.index, False, score, row.time, not window.warming))
        if window.warming:
            window.warming -= 1
        else:
            self.pits[row.stream].add(pit)

    def keep_band(self, stream: str, horizon: Horizon, band: list[Any]) -> None:
        self._window(stream, horizon).band = pickle.dumps(band)

    def details(self, names: Iterable[str]) -> dict[str, Detail]:
        """The `Detail` of each of these windows that has predicted."""
        windows = {name: self._windows[name] for name in names if name in self._windows}
        details = {w.index: Detail(pickle.loads(w.band)) for w in windows.values()}
        for index, is_prediction, *fields in self._cases:
            if detail := details.get(index):
                (detail.predicted if is_prediction else detail.scored)(*fields)
        return {name: details[window.index] for name, window in windows.items()}

    def _window(self, stream: str, horizon: Horizon) -> _Window:
        if (name := window_name(stream, horizon)) not in self._windows:
            self._windows[name] = _Window(len(self._windows))
            self.pits.setdefault(stream, PitCounts())
        return self._windows[name]

    def _place_in_sample(self, window: _Window) -> int | None:
        window.offered += 1
        if window.offered <= SAMPLE:
            return window.offered - 1
        place = self._random.randrange(window.offered)
        return place if place < SAMPLE else None
