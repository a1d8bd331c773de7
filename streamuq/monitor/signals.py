"""What a compiled step asks of Python, as bits. Most events raise none.

A step does the arithmetic that every event needs. Python allocates, weighs rare cases, and words
the findings.
"""

# Of a stream's silence: a gap was a rest; what was missing is back; outcomes have stopped.
RESTED, RESUMED, UNANSWERED = 1, 2, 4
SILENCE = RESTED | RESUMED | UNANSWERED
# Of its data: a finding is open; an outcome repeats for long; a pair is odd; odd ones have ended;
# the past is to be reviewed.
UNDER_FINDING, MAYBE_STUCK, ODD, IN_ORDER_AGAIN, PAST_DUE = (8 << bit for bit in range(5))
DATA = UNDER_FINDING | MAYBE_STUCK | ODD | IN_ORDER_AGAIN | PAST_DUE
# Of a window: extrapolation begins or ends; the change detector has work; blocks are to be
# checked; the baseline's errors are old; the findings may differ from what was told.
EXTRAPOLATION, CHANGES, BLOCKS_DUE, ERRORS_DUE, UNTOLD = (256 << bit for bit in range(5))
