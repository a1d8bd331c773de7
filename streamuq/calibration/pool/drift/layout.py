"""The arrays of a pool's watch, and the signals of its steps."""

# A pair is what an id gives: its stream's code, its shortest horizon's code, its time or NaN, its
# outcome less that forecast, and the stream's `alerts` settings.
GIVER, AHEAD, WHEN, ERROR, EVIDENCE, MIN_SHIFT, MIN_SPREAD = range(7)

# A member is a stream that is watched. The rows are sorted by CODE. OTHER is the horizon of its
# last pair, which may not be the watched one. TURN is the pool's count at its last pair, negative
# if that followed closely on the one before. Of the LEARNED errors, all but the newest two are in
# MEAN and DEVIATION, so that a shift that is found within two periods has not spoilt those.
CODE, HORIZON, OTHER, LAST, TURN, LEARNED, MEAN, DEVIATION, OLDER, NEWER, MEMBER_COLUMNS = range(11)
MOST_MEMBERS = 5000
# The columns that hold what a member has learned. Zeros there are a fresh start.
MEMBER_ERRORS = slice(LEARNED, MEMBER_COLUMNS)

# A period holds the pairs of one time. The rows are sorted by TIME. Of the SEEN streams, SCORED
# had a score; the sums of those follow. The capped ones limit what one stream can add, and DRAG is
# how far the pairs moved their streams' means. An EXCUSED period belonged to a past episode.
TIME, IS_DATED, EXCUSED, SEEN, SEEN_AT_REVIEW, SCORED = range(6)
SUM, SQUARES, CAPPED_SUM, CAPPED_SQUARES, DRAG, PERIOD_COLUMNS = range(6, 12)
MOST_PERIODS = 200
# The columns that come from the scores.
PERIOD_SCORES = slice(SCORED, PERIOD_COLUMNS)
# A period counts once it has so many streams.
QUORUM = 10

# The pool's own numbers. STEP is its streams' usual gap, 0 while unknown. PRESENT is the time of
# the latest period with a quorum, and REVIEWED the row of the one that was last reviewed.
TURNS, STEP, PERIODS, DROPPED, PRESENT, REVIEWED = range(6)
# The latest episode: what is wrong, the times of its first period and of its latest news, how many
# periods it had lasted when it was found, and the figures of those and of a usual one.
DRIFT, ONSET, CHANGED, RUN, SHIFT, LOG_VARIANCE, DRAGGED = range(6, 13)
USUAL_SHIFT, USUAL_LOG_VARIANCE, NUMBERS = range(13, 16)
NEVER = -1e300
# What is wrong with the forecasts.
STEADY, TOO_LOW, TOO_HIGH, TOO_NARROW = range(4)

# The signals. NEWCOMER and NEEDS_ROOM ask for a row before the pair can be taken, and those after
# them follow a review.
QUIET, NEWCOMER, NEEDS_ROOM, FOUND, LASTS, RECOVERED, ADAPTED = range(7)
