"""The steps of a live stream, run over a table's events in one call."""

import math

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel
from streamuq.monitor import baseline, cases, track_steps
from streamuq.monitor.inputs import data_steps, silence_steps
from streamuq.monitor.signals import ERRORS_DUE

# The columns of `events`. Its case is at ROW, and its track's window, after it, from START to END.
IS_FORECAST, TRACK, ROW, START, END = range(5)
# A forecast's own values, or those of the forecast that an outcome settles.
FORECAST, OUTCOME, THICKNESS, ISSUED_FROM = range(5, 9)
# No other id waits. Only an id's first outcome has IS_FIRST, and the WORST of its forecasts,
# which is NaN if the data is not checked.
NOW, TIME, IS_ALONE, IS_FIRST, WORST, COLUMNS = range(9, 15)

# A `Silence`'s numbers and rests, and a `BadData`'s numbers and past.
StreamArrays = tuple[Floats, Floats, Floats, Floats]
# With a row for each track: its detectors' numbers, its change detector's state and bank, and
# the baseline's errors. Then all the change detectors' values, and where each track's begin.
TrackArrays = tuple[Floats, Floats, Floats, Floats, Floats, Ints]


@kernel
def watch_events(
    events: Floats,
    turn: int,
    last_turn: int,
    rows: Floats,
    windows: Floats,
    stream: StreamArrays,
    tracks: TrackArrays,
) -> tuple[int, int]:
    """Take turns up to the last, or until one has signals. Returns that turn and its signals.

    Event i has the turns 2i, in which an outcome arrives, and 2i + 1, in which its track takes it.
    """
    silence, rests, data, past = stream
    numbers, states, banks, errors, values, value_starts = tracks
    while True:
        event, signals = events[turn >> 1], 0
        track, window = int(event[TRACK]), windows[int(event[START]) : int(event[END])]
        forecast, outcome, own = event[FORECAST], event[OUTCOME], numbers[track]
        now, time, is_alone = event[NOW], event[TIME], event[IS_ALONE] != 0
        if not turn & 1:
            if event[IS_FIRST]:
                signals = silence_steps.outcome_arrived(silence, now, time, is_alone)
            if not math.isnan(event[WORST]):
                signals |= data_steps.check_pair(data, past, event[WORST], outcome)
        elif event[IS_FORECAST]:
            signals = track_steps.watch_forecast(own, window, forecast, event[THICKNESS], True)
            number = own[track_steps.ARRIVALS]
            signals |= silence_steps.forecast_arrived(silence, rests, now, time, number, is_alone)
            if not math.isnan(outcome):
                plain = baseline.residual_crps(errors[track], forecast, outcome)
                rows[int(event[ROW]), cases.RESIDUAL_CRPS] = plain
        else:
            signals = track_steps.count_pair(own, int(event[ISSUED_FROM]), len(window))
            if signals & ERRORS_DUE:
                baseline.fill_errors(window, errors[track])
            held = values[value_starts[track] : value_starts[track + 1]]
            signals &= ~ERRORS_DUE
            signals |= track_steps.watch_error(
                own, held, states[track], banks[track], forecast, outcome
            )
        if signals or turn == last_turn:
            return turn, signals
        turn += 1
