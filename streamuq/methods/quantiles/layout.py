"""Where a recalibration's numbers lie: in its state, and in the basis of one forecast."""

import numpy as np

from streamuq.distributions.tailed_steps import KNOTS

# The shapes that compete: their shares of the stretched quantiles and of the method's own.
MIXTURES = np.array(
    [[0, 0], [0.5, 0], [1, 0], [0, 0.25], [0.75, 0.25], [0.5, 0.5], [0.25, 0.75], [0, 1]], float
)
# The centres that compete with the given median: that less its bias, and the method's median.
CENTRES = 2

# The state. How many pairs came, and at most how many while one waited; the bias in spreads; the
# errors' recent and usual size.
PAIRS, WAITED, BIAS, RECENT_SIZE, USUAL_SIZE = range(5)
# For the lower and the upper half, the weights of the terms of its stretch's logarithm.
TERMS = 3
STRETCHES = 5
# The largest share that the given shape has lately lost, and each mixture's lead over that shape.
YIELDED = STRETCHES + 2 * TERMS
LEADS = YIELDED + 1
# The pairs in the present batch. For each centre, its gain in that batch, and the sums of the
# earlier batches' gains and of their squares.
BATCH = LEADS + len(MIXTURES)
GAINS = BATCH + 1
STATE = GAINS + 3 * CENTRES

# A basis, which is all that one forecast's mending rested on: the given knots, the method's, and
# the distances of the stretched ones from the centre.
GIVEN, OWN, STRETCHED = 0, KNOTS, 2 * KNOTS
# As they stood at issue: the centre, the bias, how unusual recent errors were, and the count.
CENTRE, SHIFT, UNREST, PAIRS_BEFORE = range(3 * KNOTS, 3 * KNOTS + 4)
LOW, HIGH, OUTCOME, BASIS = range(PAIRS_BEFORE + 1, PAIRS_BEFORE + 5)
