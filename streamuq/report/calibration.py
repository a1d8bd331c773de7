"""Whether a window is calibrated, allowing for sampling error, ties and autocorrelation.

Ties need no care here, because the PIT is drawn uniformly over a jump. For autocorrelation, the
cases are cut into long stretches, whose shares are nearly independent even if single PITs are not.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.report.recorder import BINS, PITS, Window

FEWEST = 100
_LEVEL = 0.01
# A smaller gap between a predicted and an observed share hardly matters, however sure it is.
_MATTERS = 0.03


class Judgement(NamedTuple):
    word: str
    tone: str
    reason: str = ""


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


def judge(window: Window | None) -> Judgement:
    from scipy.special import stdtrit

    if window is None:
        return Judgement("not tested", "muted")
    counts = window.batches.sums[:, PITS:]
    if counts.sum() < FEWEST:
        return Judgement("too few pairs", "muted")
    middles = (np.arange(BINS) + 0.5) / BINS
    events = {f"inside the {c}% interval": abs(middles - 0.5) < c / 200 for c in (50, 90)}
    events |= {f"below the {q}% quantile": middles < q / 100 for q in (5, 25, 50, 75, 95)}
    weights = np.array(list(events.values()), float)
    observed, error, freedom = shares(counts, weights)
    gaps = abs(observed - weights.mean(axis=1))
    sure = gaps * (gaps > error * stdtrit(freedom, 1 - _LEVEL / 2 / len(events)))
    worst = int(sure.argmax() if sure.any() else gaps.argmax())
    reason = f"{observed[worst]:.1%} of outcomes fell {list(events)[worst]}"
    if sure[worst] >= _MATTERS:
        return Judgement("no", "bad", reason)
    if sure.any():
        return Judgement("nearly", "good", reason)
    # Failing to prove a large gap is not the same as showing that there is none.
    if gaps[worst] > 0.1:
        return Judgement("unclear", "warn", reason)
    return Judgement("yes", "good", reason)
