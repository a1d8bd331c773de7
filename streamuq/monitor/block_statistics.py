"""The two statistics that are taken over a block of recent pairs."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, subroutine
from streamuq.monitor.cases import FORECAST, OUTCOME, SUMMARY, SUMMARY_LEVELS

_MEMBERS = len(SUMMARY_LEVELS)


@subroutine
def _ranks(rows: Floats, column: int) -> tuple[Floats, Floats]:
    """Centred mid ranks, and how many distinct values are smaller."""
    size = len(rows)
    values, ranks, first, classes = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for index in range(size):
        values[index] = rows[index, column]
    for index in range(size):
        below = tied = 0
        for other in range(size):
            below += values[other] < values[index]
            tied += values[other] == values[index]
        ranks[index], first[index] = below + (tied - size) / 2, below
    starts = np.zeros(size + 1)
    for index in range(size):
        starts[int(first[index]) + 1] = 1
    for index in range(size):
        starts[index + 1] += starts[index]
    for index in range(size):
        classes[index] = starts[int(first[index])]
    return ranks, classes


@kernel
def concordance(rows: Floats) -> tuple[float, float]:
    """2 CPA - 1, and its standard deviation if the forecasts were shuffled. NaN if undefined."""
    forecast_ranks = _ranks(rows, FORECAST)[0]
    outcome_ranks, classes = _ranks(rows, OUTCOME)
    size = len(rows)
    got = best = class_sum = class_squares = rank_squares = 0.0
    for index in range(size):
        got += classes[index] * forecast_ranks[index]
        best += classes[index] * outcome_ranks[index]
        class_sum += classes[index]
        class_squares += classes[index] ** 2
        rank_squares += forecast_ranks[index] ** 2
    if best <= 0:
        return math.nan, math.nan
    shuffled = (class_squares - class_sum**2 / size) * rank_squares / (size - 1)
    return got / best, math.sqrt(shuffled) / best


@kernel
def miscalibrated_share(rows: Floats, thresholds: Floats) -> float:
    """The share of the issued Brier scores at these thresholds that is MCB."""
    score = recalibrated = 0.0
    for threshold in thresholds:
        cases, events = np.zeros(_MEMBERS + 1), np.zeros(_MEMBERS + 1)
        for index in range(len(rows)):
            level = 0
            for member in range(_MEMBERS):
                level += rows[index, SUMMARY + member] <= threshold
            happened = rows[index, OUTCOME] <= threshold
            cases[level] += 1
            events[level] += happened
            score += (level / _MEMBERS - happened) ** 2
        top = -1
        for level in range(_MEMBERS + 1):
            if cases[level]:
                top += 1
                cases[top], events[top] = cases[level], events[level]
                while top and events[top - 1] * cases[top] >= events[top] * cases[top - 1]:
                    cases[top - 1] += cases[top]
                    events[top - 1] += events[top]
                    top -= 1
        for block in range(top + 1):
            recalibrated += events[block] * (1 - events[block] / cases[block])
    # The added 1 keeps a nearly perfect score from making any flaw look large.
    return (score - recalibrated) / (score + 1)
