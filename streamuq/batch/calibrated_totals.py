"""Recalibrating the totals of a table's rows on the totals of earlier runs.

Each group's totals are a stream of their own, which `neural` predicts in one pool. Its members are
the summed forecast, and the scenarios' mean, which holds what the rows have learned from features.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq._durations import Span
from streamuq.batch.predictions import Extras
from streamuq.batch.row_predictor import RowPredictor
from streamuq.columns.block import Block, Labels
from streamuq.columns.grouping import first_alike, in_order, starts
from streamuq.driver.lending import Lender
from streamuq.driver.rows import RowDriver
from streamuq.driver.workers import Jobs
from streamuq.engine.settings import Profile
from streamuq.files.conversion import objects
from streamuq.files.records import IN_TURN, ISSUED, Timing
from streamuq.schedule.events import Events
from streamuq.schedule.revisions import as_released
from streamuq.schedule.timeline import Timeline

_SETTINGS = {"method": "neural", "pool": "totals", "band": False}
# A total's own scenarios count as much as so many earlier totals, so the first stay as they are.
_TRUST = 5
_MOST_FIGURES = 20_000_000


class Totals(NamedTuple):
    """Groups of a table's rows. `group` goes by the rows, and the others by the totals."""

    group: Ints
    scenarios: Floats
    # Whether the scenarios are sums of whole numbers.
    is_whole: Bools
    # The cells that tell the groups apart, column by column: the streams', and the others.
    streams: Sequence[Sequence[str]]
    others: Sequence[Sequence[str]]


class _Sums(NamedTuple):
    """The times, the forecast and the outcome of each total.

    It is issued with its first row, and is for the time of its last.
    """

    issued: Floats
    target: Floats
    known: Floats
    forecast: Floats
    # As it stood when it became known.
    outcome: Floats
    # That of its first row.
    ahead: Ints
    # The time that its first row is for, or NaN if the table has no times.
    first_time: Floats

    @classmethod
    def of(cls, timeline: Timeline, group: Ints) -> Self:
        """Add up each group's rows.

        Where the rows have no issue times, the places of their events stand for times.
        """
        issued, target, known, forecast, outcome, time = np.full((6, len(group)), np.nan)
        ahead, done = np.zeros(len(group), np.int64), 0
        for events in as_released(timeline.blocks(), timeline.timing):
            time[events.line] = events.target
            if timeline.timing.kind == IN_TURN:
                places = np.arange(done, done := done + len(events), dtype=float)
                events = replace(events, issued=places, target=places, known=places)
            own = events.take(events.is_forecast)
            issued[own.line], target[own.line] = own.issued, own.target
            forecast[own.line], ahead[own.line] = own.forecast, own.ahead
            own = events.take(~events.is_forecast & ~events.is_revision)
            known[own.line], outcome[own.line] = own.known, own.outcome
        order = in_order(group, target, forecast, outcome)
        cuts = np.flatnonzero(starts(group[order]))
        return cls(
            np.minimum.reduceat(issued[order], cuts),
            np.maximum.reduceat(target[order], cuts),
            np.maximum.reduceat(known[order], cuts),
            np.add.reduceat(forecast[order], cuts),
            np.add.reduceat(outcome[order], cuts),
            ahead[order[cuts]],
            time[order[cuts]],
        )


def recalibrated(totals: Totals, rows: Timeline, levels: Floats) -> tuple[Floats, Floats]:
    """Each total's quantiles, and its scenarios in their old order. Without scenarios it has NaN.

    `rows` is the pooled timeline of the table's rows, whose lines are their positions.
    """
    sums, old = _Sums.of(rows, totals.group), totals.scenarios
    usable = np.isfinite(old).all(axis=1) & ~np.isnan(sums.issued)
    own = np.hstack((np.quantile(old, levels, axis=1, method="hazen").T, np.sort(old)))
    learned = _predicted(totals, sums, np.flatnonzero(usable), rows, levels)

    def known_before(chosen: Bools) -> Ints:
        return np.sort(sums.known[usable & chosen]).searchsorted(sums.issued, "right")

    earlier = known_before(~np.isnan(sums.outcome))
    weight = (earlier / (earlier + _TRUST))[:, None]
    found = weight * learned + (1 - weight) * own
    has_floor = (old.min(axis=1) >= 0) & (known_before(sums.outcome < 0) == 0)
    found[has_floor] = np.maximum(found[has_floor], 0)
    found[totals.is_whole] = np.floor(found[totals.is_whole] + 0.5)
    scenarios = np.empty_like(old)
    np.put_along_axis(scenarios, old.argsort(axis=1, kind="stable"), found[:, len(levels) :], 1)
    return found[:, : len(levels)], scenarios


def _predicted(totals: Totals, sums: _Sums, places: Ints, rows: Timeline, levels: Floats) -> Floats:
    """The quantiles at the levels and then at the scenarios' own, for the totals in `places`."""
    count = totals.scenarios.shape[1]
    found = np.full((len(totals.scenarios), len(levels) + count), np.nan)
    if not len(places):
        return found
    with ExitStack() as stack:
        timeline = stack.enter_context(_timeline_of(totals, sums, places, rows))
        labels, size = timeline.labels, (timeline.forecasts, len(timeline.tracks))
        settings = [Profile(_SETTINGS).defaults] * len(labels.streams)
        driver = RowDriver(labels.members, timeline.timing.dated, Jobs.asked(None), size, stack)
        asked = tuple(levels.tolist()), Extras(scenarios=count)
        predictor, lender = (
            RowPredictor(timeline, settings, asked, driver),
            Lender(timeline, settings),
        )
        for events in timeline.blocks(_MOST_FIGURES // found.shape[1]):
            figures = predictor.predict(events, lender.lend(events), lambda _: None)
            wanted = figures[:, 1 : 1 + len(levels)], figures[:, -count:]
            found[events.line[events.is_forecast]] = np.hstack(wanted)
    return found


def _series(totals: Totals, sums: _Sums, places: Ints, has_runs: bool) -> list[str]:
    """The name that each total's group has in every run.

    It leaves out a column that follows from the time or the issue time, as a week's number does.
    """

    def follows(cells: list[str], times: Floats) -> bool:
        earliest = first_alike(times[places]).tolist()
        return all(cell == cells[first] for cell, first in zip(cells, earliest, strict=True))

    streams, others = (
        [[column[place] for place in places.tolist()] for column in columns]
        for columns in (totals.streams, totals.others)
    )
    clocks = [sums.first_time, sums.issued][: 1 + has_runs]
    lasting = [cells for cells in others if not any(follows(cells, times) for times in clocks)]
    return [repr([cells[row] for cells in streams + lasting]) for row in range(len(places))]


def _timeline_of(totals: Totals, sums: _Sums, places: Ints, rows: Timeline) -> Timeline:
    """The totals at some `places` as a table of their own.

    A total's line is its place. Its outcome is released when its last row's is known.
    """
    labels = Labels(members=["forecast", "scenarios"], horizons=rows.labels.horizons)
    members = np.column_stack((sums.forecast, totals.scenarios.mean(axis=1)))[places]
    outcomes = zip(sums.known[places].tolist(), sums.outcome[places].tolist(), strict=True)
    has_runs = rows.timing.kind != IN_TURN
    block = Block(
        line=places,
        stream=labels.streams.of_each(_series(totals, sums, places, has_runs)),
        horizon=sums.ahead[places],
        run=np.zeros(len(places), np.int64),
        target=sums.target[places],
        issued=sums.issued[places],
        offset=np.zeros(len(places)),
        forecast=members.mean(axis=1),
        outcome=sums.outcome[places],
        members=members,
        features=None,
        id=None,
        releases=objects([(release,) for release in outcomes]),
    )
    timing = Timing(ISSUED, dated=rows.timing.dated and has_runs)
    return Timeline([Events.of(block, 0)], labels, timing, Span(0), True)
