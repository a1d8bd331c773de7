"""What a report needs from a replay, in bounded memory."""

import random
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import numpy as np

from streamuq._checks import Floats
from streamuq.engine.events import Id, Message, window_name

if TYPE_CHECKING:
    from streamuq.files.records import Record

DETAILED, TESTED = 12, 2000
SAMPLE, LATEST = 2000, 120
BINS = 20
# The columns of a batch. From PITS on, they count the PITs in each bin.
PAIRS, CRPS, ERROR, PITS = range(4)
# The 50 quantiles that stand for a prediction. They include those of the fan, but for the median.
_LEVELS = np.r_[np.arange(1, 100, 2) / 100, 0.5] - 1e-12


class Batches:
    """Sums over consecutive batches of scores. Batches double in length when there are `most`."""

    def __init__(self, most: int) -> None:
        self._sums = np.zeros((most, PITS + BINS))
        self._length, self._added = 1, 0

    @property
    def sums(self) -> Floats:
        return self._sums[: -(-self._added // self._length)]

    def add(self, crps: float, error: float, pit: float | None) -> None:
        if self._added == self._length * len(self._sums):
            merged = self._sums[::2] + self._sums[1::2]
            self._sums = np.vstack((merged, np.zeros_like(merged)))
            self._length *= 2
        row = self._sums[self._added // self._length]
        row[:PITS] += 1, crps, error
        if pit is not None:
            row[PITS + min(int(pit * BINS), BINS - 1)] += 1
        self._added += 1


@dataclass
class Case:
    number: int
    time: float | None
    forecast: float
    quantiles: Floats
    median: float
    epistemic: str
    features: dict[str, float | str]
    outcome: float | None = None
    pit: float | None = None


class Detail:
    """A window's latest cases, and a uniform sample of all that have an outcome."""

    def __init__(self) -> None:
        self.latest: deque[Case] = deque(maxlen=LATEST)
        self.sample: list[Case] = []
        self.last: Message = {}
        # A case that has left both collections no longer needs its score.
        self._waiting: WeakValueDictionary[Id, Case] = WeakValueDictionary()
        self._predicted = self._offered = 0
        self._random = random.Random(0)

    def predicted(self, record: "Record", message: Message) -> None:
        self._predicted += 1
        points = message["points"]
        places = np.searchsorted(message["cdf"], _LEVELS).clip(0, len(points) - 1).tolist()
        *quantiles, median = (points[place] for place in places)
        case = Case(
            self._predicted,
            record.time,
            message["forecast"],
            np.array(quantiles),
            median,
            message["epistemic"],
            record.features or {},
        )
        self.last, self._waiting[message["id"]] = message, case
        self.latest.append(case)
        if record.outcome is not None and not message["warming_up"]:
            self._offered += 1
            if len(self.sample) < SAMPLE:
                self.sample.append(case)
            elif (place := self._random.randrange(self._offered)) < SAMPLE:
                self.sample[place] = case

    def scored(self, message: Message) -> None:
        if case := self._waiting.pop(message["id"], None):
            case.outcome, case.pit = message["outcome"], message["pit"]


@dataclass
class Window:
    batches: Batches
    detail: Detail | None
    # Scores still to come from predictions that were made while warming up.
    warming: int = 0


class Recorder:
    """Keeps sums for the first 2,000 windows and their streams, and cases for twelve."""

    def __init__(self) -> None:
        self.windows: dict[str, Window] = {}
        # Over all their horizons.
        self.streams: dict[str, Window] = {}

    def observe(self, record: "Record", message: Message) -> None:
        """Take a published message. Alerts are passed over, since the result lists them."""
        if message["type"] not in ("prediction", "score"):
            return
        name = window_name(message["stream"], message["horizon"])
        if name not in self.windows:
            if len(self.windows) == TESTED:
                return
            detail = Detail() if len(self.windows) < DETAILED else None
            self.windows[name] = Window(Batches(96), detail)
            self.streams.setdefault(message["stream"], Window(Batches(96), None))
        window = self.windows[name]
        if message["type"] == "prediction":
            window.warming += message["warming_up"] and record.outcome is not None
            if window.detail:
                window.detail.predicted(record, message)
            return
        error = abs(message["outcome"] - message["forecast"])
        for each in (window, self.streams[message["stream"]]):
            each.batches.add(message["crps"], error, None if window.warming else message["pit"])
        window.warming = max(window.warming - 1, 0)
        if window.detail:
            window.detail.scored(message)
