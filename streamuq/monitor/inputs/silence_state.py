"""Between the arrays of the watch for silence and the maps in which they are stored."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq.errors import StoreError
from streamuq.monitor.inputs import rhythm
from streamuq.monitor.inputs.silence_steps import (
    BY_RUNS,
    EXCUSED,
    FORECASTS,
    FORECASTS_SINCE,
    IS_SETTLED,
    LEADING,
    MISSING,
    OUTCOMES,
    RESTS,
    RUNS,
    SIZE,
    TIMES,
    rests_at,
)

SIDES = {"forecasts": FORECASTS, "outcomes": OUTCOMES}
# Where the rhythms begin that can have rests.
RESTING = FORECASTS, FORECASTS + TIMES, OUTCOMES, OUTCOMES + TIMES
NO_RESTS = np.zeros(len(RESTING) * RESTS)
_COUNTS = {"runs": RUNS, "leading": LEADING, "forecasts_since": FORECASTS_SINCE}
_FRESH = np.zeros(SIZE)
_FRESH[[MISSING, *(start + rhythm.NEW_REST for start in (*RESTING, BY_RUNS))]] = math.nan


def new_numbers() -> Floats:
    return _FRESH.copy()


def rests_of(rests: Floats, start: int) -> Floats:
    """The start and the length of each rest of the rhythm that begins at `start`."""
    own = rests[rests_at(start) :]
    return own[1 : 1 + 2 * int(own[0])].reshape(-1, 2)


def put_rests(own: Floats, rests: Floats, start: int) -> None:
    rests[rests_at(start) :][: 1 + own.size] = len(own), *own.flat


def stored(numbers: Floats, rests: Floats) -> State:
    values = numbers.tolist()

    def rhythm_at(start: int) -> State:
        own = rests_of(rests, start).tolist() if rests is not NO_RESTS and start in RESTING else []
        return _stored_rhythm(values[start : start + rhythm.NEW_REST], own)

    def side_at(start: int) -> State:
        times = rhythm_at(start + TIMES) if values[start + TIMES + rhythm.ARRIVALS] else None
        return {"arrivals": rhythm_at(start), "times": times, "excused": values[start + EXCUSED]}

    return {
        **{name: side_at(start) for name, start in SIDES.items()},
        "unanswered": rhythm_at(BY_RUNS),
        **{name: int(values[place]) for name, place in _COUNTS.items()},
        "is_settled": bool(values[IS_SETTLED]),
    }


def restore(state: State, numbers: Floats) -> Floats:
    """Fill new `numbers`, and return the rests."""
    state, rests = state if "runs" in state else _from_format_1(state), NO_RESTS
    rhythms = {BY_RUNS: state["unanswered"]}
    for name, start in SIDES.items():
        rhythms |= {start: state[name]["arrivals"], start + TIMES: state[name]["times"]}
        [numbers[start + EXCUSED]] = _finite([state[name]["excused"]])
    for start, own in rhythms.items():
        if own is None:
            continue
        numbers[start : start + rhythm.NEW_REST] = _finite(_fields(own))
        if own["rests"] and start in RESTING:
            rests = rests.copy()
            put_rests(
                table(np.array(own["rests"][-rhythm.MOST_RESTS :], float), 2, 2), rests, start
            )
    for name, place in _COUNTS.items():
        numbers[place] = count(state[name])
    numbers[IS_SETTLED] = bool(state["is_settled"])
    return rests


def _stored_rhythm(fields: list[float], rests: list[list[float]]) -> State:
    return {
        "first": fields[rhythm.FIRST],
        "last": fields[rhythm.LAST],
        "arrivals": int(fields[rhythm.ARRIVALS]),
        "turns": int(fields[rhythm.TURNS]),
        "turn_start": fields[rhythm.TURN_START],
        "epoch_start": fields[rhythm.EPOCH_START],
        "longest": [fields[rhythm.SECOND], fields[rhythm.LONGEST]],
        "earlier": [fields[rhythm.EARLIER_SECOND], fields[rhythm.EARLIER_LONGEST]],
        "rests": rests,
        "pause": fields[rhythm.PAUSE],
        "resumed": fields[rhythm.RESUMED],
        "step": fields[rhythm.STEP],
    }


def _fields(own: State) -> list[float]:
    """A stored rhythm's numbers, in the order of its array."""
    return [
        *(own["first"], own["last"], count(own["arrivals"]), count(own["turns"])),
        *(own["turn_start"], own["epoch_start"], *own["longest"], *own["earlier"]),
        *(own["pause"], own["resumed"], own["step"]),
    ]


def _finite(values: list[float]) -> list[float]:
    if not all(map(math.isfinite, values)):
        raise StoreError("a stored number is not finite")
    return values


def _from_format_1(state: State) -> State:
    def completed(old: State) -> State:
        blank = _stored_rhythm([0.0] * rhythm.FIELDS, [])
        return blank | {"first": old["epoch_start"], "turns": old["arrivals"]} | old

    forecasts, unanswered = state["forecasts"]["arrivals"], state["unanswered"]
    return {
        **{k: {"arrivals": completed(state[k]), "times": None, "excused": 0.0} for k in SIDES},
        "unanswered": completed(unanswered),
        "runs": forecasts,
        "leading": 0,
        "is_settled": False,
        "forecasts_since": int(forecasts - unanswered["last"]),
    }
