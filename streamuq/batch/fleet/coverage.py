"""A coverage with its 95% confidence interval, and the word for it.

Misses come in clusters: a stream's follow each other, its horizons overlap, and all streams can
miss at one time. So the variance is read from how the periods differ, with all streams and horizons
summed in each, and from how the streams differ, with all periods summed in each.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.fleet.tally import Counts

YES, TOO_NARROW, TOO_WIDE, UNKNOWN = "yes", "too narrow", "too wide", "unknown"
# For 90% intervals: the coverages that are near enough, and those that a yes must rule out.
_NEAR, _FAR = (0.87, 0.93), (0.85, 0.95)
_NORMAL = NormalDist()
_Z = _NORMAL.inv_cdf(0.975)
_FEWEST_STREAMS, _FEWEST_WAVES = 10, 3
# A part of the table with fewer periods cannot tell how its misses cluster.
_ENOUGH_PERIODS = 8


def _carried(limits: tuple[float, float], aim: float) -> list[float]:
    """What intervals of that `aim` cover, if their widths are as far off as the limits' at 90%."""
    ratio = _NORMAL.inv_cdf((1 + aim) / 2) / _NORMAL.inv_cdf(0.95)
    return [2 * _NORMAL.cdf(ratio * _NORMAL.inv_cdf((1 + own) / 2)) - 1 for own in limits]


def side_of(coverage: float, aim: float) -> str:
    """The word for a coverage that is known exactly.

    >>> side_of(0.88, 0.9), side_of(0.86, 0.9), side_of(0.97, 0.99), side_of(0.6, 0.5)
    ('yes', 'too narrow', 'too narrow', 'too wide')
    """
    low, high = _carried(_NEAR, aim)
    return TOO_NARROW if coverage < low else TOO_WIDE if coverage > high else YES


def word_for(coverage: float, interval: list[float] | None, aim: float) -> str:
    """The word for an estimated coverage.

    A fault must be both sure and large, and a yes must rule out a larger one.
    """
    if interval is None:
        return UNKNOWN
    (low, high), side = interval, side_of(coverage, aim)
    if side == YES:
        least, most = _carried(_FAR, aim)
        return YES if least < low and high < most else UNKNOWN
    return UNKNOWN if low <= aim <= high else side


def _variance_over_time(by_period: Floats, coverage: float) -> tuple[float, int]:
    """The variance of the number of covered pairs, and its degrees of freedom.

    It comes from the periods' slowest cosine waves (Lazarus, Lewis, Stock and Watson, 2018).
    """
    from scipy.fft import dct

    pairs, covered, youth = by_period[:, by_period[0] > 0]
    if (periods := len(pairs)) < 2:
        return 0.0, 0
    centred = covered - coverage * pairs, youth - youth.sum() / pairs.sum() * pairs
    # A window of n pairs misses about 2 / (n + 1) more often. That trend is no noise.
    has_trend = bool(np.abs(centred[1]).max() > 1e-9 * youth.max())
    waves = _usable_waves(_without(*centred) if has_trend else centred[0]) + has_trend
    gaps, trend = dct(centred, norm="ortho")[:, 1 : waves + 1]
    if has_trend:
        gaps = _without(gaps, trend)
    freedom = len(gaps) - has_trend
    return periods * float(gaps @ gaps) / max(freedom, 1), freedom


def _without(gaps: Floats, trend: Floats) -> Floats:
    return np.asarray(gaps - trend * (trend @ gaps) / (trend @ trend or 1))


def _usable_waves(gaps: Floats) -> int:
    """How many waves are slower than the gaps' own memory, as their autocorrelation shows it."""
    memory = max(float(gaps[1:] @ gaps[:-1] / (gaps @ gaps or 1)), 0)
    independent = len(gaps) * (1 - memory) / (1 + memory)
    return max(round(min(0.8 * len(gaps) ** (2 / 3), independent / 3)), _FEWEST_WAVES)


def _squared_reach(counts: Counts) -> float | None:
    """The interval's half-width, squared, in standard errors of independent pairs.

    It is None if the pairs come from too few times.
    """
    from scipy.special import stdtrit

    pairs, covered = counts.by_stream[:, counts.by_stream[0] > 0]
    if not len(pairs):
        return None
    coverage = covered.sum() / pairs.sum()
    over_time, freedom = _variance_over_time(counts.by_period, coverage)
    if freedom < 1:
        return None
    if (independent := pairs.sum() * coverage * (1 - coverage)) <= 0:
        return _Z**2
    reach = max(stdtrit(freedom, 0.975) ** 2 * over_time / independent, _Z**2)
    if (streams := len(pairs)) >= _FEWEST_STREAMS:
        between = ((covered - coverage * pairs) ** 2).sum() * streams / (streams - 1)
        reach += stdtrit(streams - 1, 0.975) ** 2 * max(between / independent - 1, 0)
    return float(reach)


def _reach_of_part(part: Counts, whole: Counts) -> float | None:
    """The whole's `_squared_reach`, or less if fewer of the part's pairs share a period."""
    if (reach := _squared_reach(whole)) is None:
        return None
    own, usual = (pairs @ pairs / pairs.sum() for pairs in (part.by_period[0], whole.by_period[0]))
    return float(_Z**2 + (reach - _Z**2) * min(own / usual, 1))


def _wilson(coverage: float, pairs: float, reach: float) -> list[float]:
    weight = reach / pairs
    half = (weight * max(coverage * (1 - coverage), 0) + weight**2 / 4) ** 0.5
    return [min(max((coverage + weight / 2 + end) / (1 + weight), 0), 1) for end in (-half, half)]


def judged(counts: Counts, aims: Floats, whole: Counts | None = None) -> dict[str, Any]:
    """The figures of some pairs. `aims` are the streams' levels.

    For a part of a table give the `whole`, from which a brief part learns how misses cluster.
    """
    pairs, covered = counts.by_stream.sum(axis=1).tolist()
    if not pairs:
        nothing = dict.fromkeys(("coverage", "interval", "aim"))
        return {"calibrated": UNKNOWN} | nothing | {"pairs": 0}
    coverage, aim = covered / pairs, round(float(counts.by_stream[0] @ aims) / pairs, 10)
    is_brief = np.count_nonzero(counts.by_period[0]) < _ENOUGH_PERIODS
    reach = _reach_of_part(counts, whole) if whole and is_brief else _squared_reach(counts)
    interval = None if reach is None else _wilson(coverage, pairs, reach)
    figures = {"coverage": coverage, "interval": interval, "aim": aim, "pairs": round(pairs)}
    return {"calibrated": word_for(coverage, interval, aim)} | figures
