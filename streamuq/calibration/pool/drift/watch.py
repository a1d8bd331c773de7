"""The watch over a pool: its members, its periods and its episode."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, text
from streamuq._stored import State, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.pool.drift import layout as at
from streamuq.calibration.pool.drift import scores, steps
from streamuq.calibration.pool.examples import code
from streamuq.errors import StoreError

_DETAILS = {at.TOO_LOW: "too_low", at.TOO_HIGH: "too_high", at.TOO_NARROW: "too_narrow"}
_ENDINGS = {at.RECOVERED: "recovered", at.ADAPTED: "adapted"}
_MOST_NAMED = 10


class Watched(NamedTuple):
    """What an id gives to the watch: the columns of `layout`, with a name for the stream's code."""

    stream: str
    horizon: float
    time: float
    error: float
    evidence: float
    min_shift: float
    min_spread: float


class Verdict(NamedTuple):
    """A review's result, after so many `periods`, of which the last is at `time` if it has one."""

    periods: int
    time: float | None
    # "recovered" or "adapted", or None while the episode lasts.
    ending: str | None


class DriftWatch:
    """Finds a common shift, or a common growth, in the errors of a pool's streams.

    Each stream's error is scored against its own earlier ones, and the scores of one time make a
    period. docs/guides/pools.md has the method. The state follows from the pairs alone.
    """

    def __init__(self) -> None:
        self._names: list[str] = []
        self._members: Floats = np.empty((0, at.MEMBER_COLUMNS))
        self._periods: Floats = np.empty((0, at.PERIOD_COLUMNS))
        self._numbers = np.zeros(at.NUMBERS)
        self._numbers[[at.PRESENT, at.CHANGED]] = at.NEVER
        # The open episode's `detail`, `onset` and `evidence`. It is replaced and never changed.
        self.episode: dict[str, Any] | None = None
        # The stream that was given the latest episode's alert.
        self.carrier: str | None = None

    def take(self, watched: Watched, undo: Undo) -> Verdict | None:
        """Take one pair. It may complete a period, on which there may be a verdict."""
        pairs = np.array([(code(watched.stream), *watched[1:])])
        members, periods, numbers = self._members, self._periods, self._numbers
        member, period = steps.rows_changed_by(pairs[0], members, periods, numbers)
        undo.arrays(
            numbers, members[member : member + 1], periods[period] if period >= 0 else periods
        )
        for _, verdict in self.take_all(pairs, lambda _: watched.stream, undo):
            return verdict
        return None

    def take_all(
        self, pairs: Floats, name_of: Callable[[int], str], undo: Undo = UNRECORDED
    ) -> Iterator[tuple[int, Verdict]]:
        """Take rows of pairs, and stop at each verdict. `name_of` gives a row's stream."""
        index = 0
        while index < len(pairs):
            arrays = self._members, self._periods, self._numbers
            index, signal = steps.take_pairs(pairs, index, *arrays)
            if signal == at.NEEDS_ROOM:
                undo.attributes(self)
                more = min(len(self._periods) + 4, at.MOST_PERIODS - len(self._periods))
                self._periods = np.vstack((self._periods, np.zeros((more, at.PERIOD_COLUMNS))))
            elif signal == at.NEWCOMER:
                self._admit(name_of(index), pairs.item(index, at.WHEN), undo)
            elif signal:
                yield index, self._verdict(signal, undo)
                index += 1

    def hand_to(self, carrier: str, undo: Undo) -> None:
        """Note the stream that carries the episode's alert."""
        undo.attributes(self)
        self.carrier = carrier

    def forget(self, stream: str) -> int:
        """Stop watching a stream, whose scores stay in their periods. Returns how many are left."""
        if stream in self._names:
            self._drop(self._names.index(stream))
        return len(self._names)

    def state(self) -> State:
        return {
            "names": self._names,
            "members": self._members,
            "periods": self._used,
            "numbers": self._numbers[None],
            "episode": self.episode,
            "carrier": self.carrier,
        }

    def restore(self, state: State) -> None:
        self._names = [text("a stored name", name) for name in state["names"]]
        self._members = table(state["members"], at.MEMBER_COLUMNS, at.MEMBER_COLUMNS).copy()
        self._periods = table(state["periods"], at.PERIOD_COLUMNS, at.PERIOD_COLUMNS).copy()
        self._numbers = table(state["numbers"], at.NUMBERS, at.NUMBERS).flatten()
        self.episode, self.carrier = state["episode"], state["carrier"]
        fits = len(self._names) == len(self._members) and len(self._numbers) == at.NUMBERS
        if not (fits and self._numbers[at.PERIODS] == len(self._periods) <= at.MOST_PERIODS):
            raise StoreError("the stored watch of a pool does not hold together")

    @property
    def _used(self) -> Floats:
        return self._periods[: int(self._numbers[at.PERIODS])]

    def _admit(self, name: str, when: float, undo: Undo) -> None:
        """Add a member. In a full pool it replaces one that has left, or else the last."""
        undo.attributes(self)
        if len(self._names) >= at.MOST_MEMBERS:
            have_left = self._members[:, at.LAST] < steps.left_before(self._numbers, when)
            self._drop(int(have_left.argmax()) if have_left.any() else len(self._names) - 1)
        members, member = self._members, np.zeros((1, at.MEMBER_COLUMNS))
        member[0, at.CODE] = own_code = code(name)
        place = int(members[:, at.CODE].searchsorted(own_code))
        # Arrays of few sizes reuse each other's memory, where ever larger ones would leave holes.
        room = np.empty((1 << len(members).bit_length(), at.MEMBER_COLUMNS))
        parts = members[:place], member, members[place:]
        self._members = np.concatenate(parts, out=room[: len(members) + 1])
        self._names = [*self._names[:place], name, *self._names[place:]]

    def _drop(self, place: int) -> None:
        self._names = self._names[:place] + self._names[place + 1 :]
        self._members = np.delete(self._members, place, axis=0)

    def _verdict(self, signal: int, undo: Undo) -> Verdict:
        """Begin or end the episode as a review's signal says, and return the verdict."""
        end = int(self._numbers[at.REVIEWED])
        if signal != at.LASTS:
            undo.attributes(self)
            undo.arrays(self._members, self._periods)
            if signal == at.FOUND:
                self._begin_episode(end)
            else:
                self._end_episode(end)
            # A backfill has filled later periods, with scores that knew nothing of this.
            self._used[end + 1 :, at.PERIOD_SCORES] = 0
        return Verdict(self._count_before(end + 1), self._date_of(end), _ENDINGS.get(signal))

    def _begin_episode(self, end: int) -> None:
        """Describe the episode that the review of period `end` has found."""
        numbers, members = self._numbers, self._members
        first = int(self._used[:, at.TIME].searchsorted(numbers[at.ONSET]))
        drift, self.carrier = int(numbers[at.DRIFT]), None
        self.episode = {
            "detail": _DETAILS[drift],
            "onset": {"pairs": self._count_before(first), "id": None, "time": self._date_of(first)},
            "evidence": {
                "streams": self._worst(drift),
                "watched": int(self._periods[end, at.SCORED]),
                "periods": int(numbers[at.RUN]),
                "shift": numbers.item(at.SHIFT),
                "usual_shift": numbers.item(at.USUAL_SHIFT),
                "spread": math.exp(numbers[at.LOG_VARIANCE] / 2),
                "usual_spread": math.exp(numbers[at.USUAL_LOG_VARIANCE] / 2),
            },
        }
        # Those that a backfill has taken further have learned the change, and cannot show its end.
        is_ahead = members[:, at.LAST] > numbers[at.CHANGED] + numbers[at.STEP] / 2
        members[is_ahead, at.MEMBER_ERRORS] = 0

    def _end_episode(self, end: int) -> None:
        """Close the episode. The streams start anew, and its periods no longer count as usual."""
        numbers, periods = self._numbers, self._periods[: end + 1]
        during = periods[:, at.TIME] >= numbers[at.ONSET]
        periods[during, at.EXCUSED], periods[during, at.PERIOD_SCORES] = 1, 0
        numbers[at.DRIFT], numbers[at.CHANGED] = at.STEADY, periods[end, at.TIME]
        self._members[:, at.MEMBER_ERRORS], self.episode = 0, None

    def _worst(self, drift: int) -> list[str]:
        """The streams whose newest two errors have gone furthest that way."""
        sizes, since = {}, steps.episode_start(self._numbers)
        for name, member in zip(self._names, self._members, strict=True):
            before = scores.settled_moments(member)
            older, newer = (scores.score_of(before, member[k]) for k in (at.OLDER, at.NEWER))
            size = abs(older) + abs(newer) if drift == at.TOO_NARROW else older + newer
            size = -size if drift == at.TOO_HIGH else size
            if member[at.LAST] >= since and size > 0:
                sizes[name] = size
        return sorted(sizes, key=lambda name: -sizes[name])[:_MOST_NAMED]

    def _count_before(self, place: int) -> int:
        """How many periods with a quorum the pool has had before this one."""
        held = np.count_nonzero(self._periods[:place, at.SEEN] >= at.QUORUM)
        return int(self._numbers[at.DROPPED] + held)

    def _date_of(self, place: int) -> float | None:
        return self._periods.item(place, at.TIME) if self._periods[place, at.IS_DATED] else None
