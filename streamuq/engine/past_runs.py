"""The PITs that waiting forecasts had in earlier runs, as a template for joint scenarios.

Every forecast gets a position, such as its time. An earlier run is then the latest one with all its
positions moved back by one distance, however many forecasts each window has in flight.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.archive.window import TICKET, TIME
from streamuq.engine.events import Id
from streamuq.engine.issued import Issued
from streamuq.engine.track import Track

# Times give way to their ranks, and ids to counts, if they link less than this share as many PITs.
# Counting closes every gap, rightly or not, so it must win by more.
_ENOUGH_BY_TIME, _ENOUGH_BY_ID = 0.9, 0.4


class Positions(NamedTuple):
    """Where one window's past and waiting forecasts lie on a common axis. NaN is unknown."""

    past: Floats
    waiting: Floats


class WindowRecord(NamedTuple):
    """A copy of what a template needs from one window."""

    pits: Floats
    times: Positions
    ids: Positions
    counts: Positions
    rows: int  # how many of the newest waiting forecasts are drawn for


def record_of(track: Track, waiting: Sequence[tuple[Id, Issued]], rows: int) -> WindowRecord:
    """Copy what a template needs from a track.

    `waiting` is all that waits in this window, oldest first.
    """
    pits, end = track.statistics.pits(), track.statistics.pairs
    tickets = np.arange(end - len(pits), end)
    held, times = track.learner.window.rows, np.full(len(pits), math.nan)
    held = held[held[:, TICKET] >= end - len(pits)]
    times[held[:, TICKET].astype(np.int64) - (end - len(pits))] = held[:, TIME]
    ids = [id for id, _ in waiting]
    # Reading the past ids is the slow part, and times make it needless.
    numbered = all(isinstance(id, int) and issued.time is None for id, issued in waiting)
    past_ids = map(track.recent_ids.id_of, tickets.tolist()) if numbered else [None] * len(pits)
    return WindowRecord(
        pits,
        Positions(times, np.array([issued.time for _, issued in waiting], dtype=float)),
        Positions(_numbers(list(past_ids)), _numbers(ids)),
        Positions(tickets.astype(float), end + np.arange(len(waiting), dtype=float)),
        rows,
    )


def _numbers(ids: Sequence[Id | None]) -> Floats:
    return np.array([id if isinstance(id, int) else math.nan for id in ids], dtype=float)


def past_runs(windows: Sequence[WindowRecord], most: int) -> Floats:
    """A row for each forecast that is drawn for, and a column for each run, newest first."""
    times = [window.times for window in windows]
    ids, counts = [window.ids for window in windows], [window.counts for window in windows]
    for exact, crude, enough in (
        (times, _ranked(times), _ENOUGH_BY_TIME),
        (ids, counts, _ENOUGH_BY_ID),
    ):
        first, second = _template(windows, exact), _template(windows, crude)
        template = first if _links(first) >= enough * _links(second) else second
        if template.size:
            break
    return template[:, :most]


def _links(template: Floats) -> int:
    """How often two PITs are known in one run."""
    return int((np.count_nonzero(~np.isnan(template), axis=0) ** 2).sum())


def _ranked(times: Sequence[Positions]) -> list[Positions]:
    """Places among all the times, for months and other steps of no fixed length."""
    grid = np.unique(np.concatenate([part for each in times for part in each]))
    return [
        Positions(*(np.where(np.isnan(part), math.nan, grid.searchsorted(part)) for part in each))
        for each in times
    ]


def _template(windows: Sequence[WindowRecord], positions: Sequence[Positions]) -> Floats:
    """The PITs of earlier runs: a row for each forecast, and a column for each run.

    It has no columns unless the positions tell each window's waiting forecasts apart.
    """
    rows = [each.waiting[-window.rows :] for window, each in zip(windows, positions, strict=True)]
    if any(np.isnan(own).any() or len(np.unique(own)) < len(own) for own in rows):
        return np.empty((sum(map(len, rows)), 0))
    distances = _distances(rows, [each.past for each in positions])
    distances = distances[_apart(distances, rows)]
    blocks = [
        _looked_up(own[:, None] - distances, each.past, window.pits)
        for own, each, window in zip(rows, positions, windows, strict=True)
    ]
    template = np.vstack(blocks)
    return template[:, ~np.isnan(template).all(axis=0)]


def _distances(rows: Sequence[Floats], pasts: Sequence[Floats]) -> Floats:
    """How far back the runs lie whose outcomes are in, nearest first."""
    each = [own.max() - past[past < own.max()] for own, past in zip(rows, pasts, strict=True)]
    found, counts = np.unique(np.concatenate(each), return_counts=True)
    if not len(found):
        return found
    # Times that do not line up would give a run for every pair.
    found = np.sort(found[np.argsort(-counts, kind="stable")[: 2 * max(map(len, each))]])
    # A window whose outcomes stopped long ago must not cost the others their runs.
    lags = [own.min() for own in each if len(own) and own.min() <= found[len(found) // 2]]
    complete: Floats = found[found >= max(lags, default=0)]
    return complete


def _apart(distances: Floats, rows: Sequence[Floats]) -> list[int]:
    """The runs that share no pair with the one before, so that a day is compared with days."""
    spans = {tuple((own.max() - own).tolist()) for own in rows if len(own) > 1}
    overlapping = {gap for span in spans for gap in span}
    chosen, last = [], -math.inf
    for index, distance in enumerate(distances.tolist()):
        if distance - last not in overlapping:
            chosen.append(index)
            last = distance
    return chosen


def _looked_up(wanted: Floats, past: Floats, pits: Floats) -> Floats:
    if not len(past):
        return np.full(wanted.shape, math.nan)
    order = past.argsort(kind="stable")
    places = order[past[order].searchsorted(wanted).clip(max=len(past) - 1)]
    return np.where(past[places] == wanted, pits[places], math.nan)
