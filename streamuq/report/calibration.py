"""Whether a stream is calibrated, allowing for sampling error, ties and autocorrelation.

Ties need no care here, because the PIT is drawn uniformly over a jump. For autocorrelation, the
cases are cut into long stretches, whose shares are nearly independent even if single PITs are not.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.fleet.coverage import TOO_NARROW, TOO_WIDE, UNKNOWN, YES
from streamuq.report.recorder import BINS, PitCounts

FEWEST = 100
_LEVEL = 0.01
# A smaller gap between a predicted and an observed share hardly matters, however sure it is.
_MATTERS = 0.03
# "Yes" needs 95% confidence that the 90% interval is nearer than this to its aim. Other shares
# get as much room in standard errors.
_RULED_OUT = 0.05
NO, UNDECIDED = "no", "too few to tell"
# For the words of a fleet's verdict.
TONES = {YES: "good", TOO_NARROW: "bad", TOO_WIDE: "warn", UNKNOWN: "muted"}


class Judgement(NamedTuple):
    """The word on a stream's calibration, with its tone, its reason and the size of the gap."""

    word: str
    tone: str
    reason: str = ""
    gap: float = 0.0


def shares(counts: Floats, weights: Floats) -> tuple[Floats, Floats, int]:
    """For each row of `weights`, which picks bins: the share of PITs there and its standard error.

    `counts` has a row of PIT counts for each batch. The degrees of freedom come last.
    """
    counts, total = counts[counts.any(axis=1)], counts.sum()
    count = int(min(max(total**0.5 / 2, 8), 24, len(counts)))
    stretches = np.array([part.sum(axis=0) for part in np.array_split(counts, count)])
    inside, expected = stretches @ weights.T, weights.mean(axis=1)
    observed = inside.sum(axis=0) / total
    gaps = inside - stretches.sum(axis=1, keepdims=True) * observed
    variance = (gaps**2).sum(axis=0) * count / max(count - 1, 1) / total**2
    return observed, np.sqrt(np.maximum(variance, expected * (1 - expected) / total)), count - 1


def judge(pits: PitCounts | None, shortfall: float = 0.0) -> Judgement:
    """Judge a stream's calibration by its PITs.

    `shortfall` is how far the coverage of all pairs, warm-up included, is below its aim.
    """
    from scipy.special import stdtrit

    if pits is None or (counts := pits.sums).sum() < FEWEST:
        return Judgement(UNDECIDED, "muted")
    middles = (np.arange(BINS) + 0.5) / BINS
    events = {f"inside the {c}% interval": abs(middles - 0.5) < c / 200 for c in (50, 90)}
    events |= {f"below the {q}% quantile": middles < q / 100 for q in (5, 25, 50, 75, 95)}
    weights = np.array(list(events.values()), float)
    observed, error, freedom = shares(counts, weights)
    expected = weights.mean(axis=1)
    gaps, room = abs(observed - expected), np.sqrt(expected * (1 - expected) / 0.09)
    sure = gaps * (gaps > error * stdtrit(freedom, 1 - _LEVEL / 2 / len(events)))

    def found(word: str, tone: str, worst: np.intp) -> Judgement:
        share = f"{observed[worst]:.1%} of {counts.sum():,.0f} outcomes"
        return Judgement(word, tone, f"{share} fell {list(events)[worst]}", float(gaps[worst]))

    if sure.max() >= _MATTERS:
        return found(NO, "bad", (sure * (sure >= _MATTERS) / room).argmax())
    # Failing to prove a gap is not the same as showing that there is none.
    widest, possible = gaps / room, (gaps + error * stdtrit(freedom, 0.95)) / room
    if widest.max() >= _MATTERS or possible.max() >= _RULED_OUT:
        return found(UNDECIDED, "warn" if widest.max() >= _MATTERS else "muted", widest.argmax())
    if shortfall >= _MATTERS:
        return found("once warm", "good", widest.argmax())
    if sure.any():
        return found("nearly", "good", sure.argmax())
    return found("yes", "good", widest.argmax())
