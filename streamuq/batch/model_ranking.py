"""Which of a table's models is the best, and which of the others are worse beyond chance."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.batch.model_rows import MemberColumns, ModelRows, ModelStreams
from streamuq.columns.grouping import earlier_alike, groups, in_order, starts
from streamuq.columns.sorting import Sorter
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN
from streamuq.monitor.point_errors import ratio
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline
from streamuq.verify.comparison import (
    MOST_STRETCHES,
    allowing_for_choice,
    p_value_of_sums,
    stretch_count,
)

# So many rows with every model are enough to leave out all others, however many those are.
_ENOUGH_ROWS = 30
_ROWS_AT_A_TIME = 2**15


class ModelRanking:
    """Ranks a table's models by their errors on the same outcomes.

    Give `add` all of a table's predictions, and then ask how its models are `ranked`.
    """

    def __init__(
        self, reader: Reader, timeline: Timeline, is_binary: bool, stack: ExitStack
    ) -> None:
        self._timeline, self._is_binary = timeline, is_binary
        self._is_timed = bool(reader.rows.times or reader.rows.issues)
        self._streams = ModelStreams(reader, timeline, stack)
        self._members = MemberColumns(reader, timeline)

    def add(self, rows: Events, crps: Floats) -> None:
        """Take some forecasts, with a column of their CRPS for each candidate."""
        self._streams.add(rows, crps)

    def ranked(self, candidate: int = 0) -> list[dict[str, Any]]:
        """The models, best first, with that candidate's CRPS. Empty if there are not two."""
        source: ModelStreams | MemberColumns = self._members
        blocks = self._members.rows()
        if len(self._streams.names) > 1 and self._streams.share_outcomes():
            source, blocks = self._streams, self._streams.rows(candidate)
        if len(source.names) < 2:
            return []
        if not self._is_timed:
            blocks = _in_turn(blocks, source.series)
        with ExitStack() as stack:
            rows = ComparedRows(blocks, (source.series, len(source.names)), self._is_binary, stack)
            return ranking(rows, source.names, self._overlap())

    def _overlap(self) -> float:
        """The share of a series' moments that pass while one forecast waits."""
        timeline, waits = self._timeline, self._timeline.waits
        if timeline.timing.kind == IN_TURN:
            streams = [stream for stream, _ in timeline.tracks.values]
            return waits.most / float(np.bincount(streams, timeline.track_sizes).max(initial=1))
        first, last = waits.period
        return waits.longest / (last - first or 1)


def _in_turn(blocks: Iterable[ModelRows], series: int) -> Iterator[ModelRows]:
    """The rows with their places in their series as moments."""
    seen = np.zeros(series)
    for rows in blocks:
        yield replace(rows, moment=seen[rows.series] + earlier_alike(rows.series))
        seen += np.bincount(rows.series, minlength=series)


class ComparedRows:
    """The rows on which models are compared, in the order of time. They can be read many times.

    These are the rows that have all models. If that leaves too few, they are those with any two.
    """

    def __init__(
        self, blocks: Iterable[ModelRows], shape: tuple[int, int], is_binary: bool, stack: ExitStack
    ) -> None:
        """`shape` is the number of series and that of models."""
        (self.series, models), self._power = shape, 2 if is_binary else 1
        self._rows: Sorter[ModelRows] = Sorter("moment", stack)
        by_model, by_count = np.zeros(models, np.int64), np.zeros(models + 1, np.int64)
        for rows in blocks:
            has = ~np.isnan(rows.forecasts)
            is_shared = has.sum(axis=1) > 1
            self._rows.add(rows.take(is_shared))
            by_model += has[is_shared].sum(axis=0)
            by_count += np.bincount(has[is_shared].sum(axis=1), minlength=models + 1)
        # The places of the models that share any row with another.
        self.models = np.flatnonzero(by_model)
        common, sizes = by_count[len(self.models)], by_model[self.models]
        enough = max(sizes.min(initial=self._rows.count), min(sizes.max(initial=0), _ENOUGH_ROWS))
        self._least = len(self.models) if 2 * common >= enough else 2
        self.moments, self._units = 0, np.ones(self.series)
        self._survey()

    def __iter__(self) -> Iterator[ModelRows]:
        """Yield the rows in blocks that cut no moment in two."""
        for block in self._rows:
            order = in_order(block.moment, block.series, block.outcome)
            order = order[(~np.isnan(block.forecasts)).sum(axis=1)[order] >= self._least]
            moments = block.moment[order]
            cuts = np.unique(moments.searchsorted(moments[::_ROWS_AT_A_TIME]))
            yield from map(block.take, filter(len, np.split(order, cuts)))

    def losses(self, rows: ModelRows) -> Floats:
        """The errors in units of their series' mean error, so that large series do not decide."""
        errors = np.abs(rows.forecasts - rows.outcome[:, None])
        return np.asarray(errors**self._power / self._units[rows.series, None])

    def _survey(self) -> None:
        sums, counts = np.zeros((2, self.series))
        for rows in self:
            self.moments += int(np.count_nonzero(starts(rows.moment)))
            np.add.at(sums, rows.series, np.nanmean(self.losses(rows), axis=1))
            np.add.at(counts, rows.series, 1)
        np.divide(sums, counts, out=self._units, where=sums > 0)


def ranking(rows: ComparedRows, names: list[str], overlap: float) -> list[dict[str, Any]]:
    """What `summary["models"]` holds. `overlap` is a share of the moments."""
    if not len(rows.models):
        return []
    pairs, absolute, squared, signed, with_crps, crps, excess = _sums(rows, len(names)).tolist()
    best, *others = sorted(rows.models.tolist(), key=lambda m: (excess[m] / pairs[m], names[m]))
    p_values = allowing_for_choice(_p_values(rows, best, others, overlap))
    return [
        {
            "model": names[model],
            "pairs": int(pairs[model]),
            "mae": absolute[model] / pairs[model],
            "rmse": (squared[model] / pairs[model]) ** 0.5,
            "bias": signed[model] / pairs[model],
            "crps": ratio(crps[model], with_crps[model]),
            "p_value": p_value,
        }
        for model, p_value in zip([best, *others], [1.0, *p_values.tolist()], strict=True)
    ]


def _added(total: Floats, terms: Floats) -> Floats:
    """Add the rows one by one, so that the blocks' sizes change no rounding. NaN counts as 0."""
    terms = np.where(np.isnan(terms), 0.0, terms)
    terms[0] += total
    return np.asarray(terms.cumsum(axis=0)[-1])


def _sums(compared: ComparedRows, models: int) -> Floats:
    """The sums of counts, errors and CRPS, by figure and model.

    The last figure is the loss beyond the mean of the row's models.
    """
    sums = np.zeros((7, models))
    for rows in compared:
        errors, losses = rows.forecasts - rows.outcome[:, None], compared.losses(rows)
        crps = np.full((1, models), np.nan) if rows.crps is None else rows.crps
        excess = losses - np.nanmean(losses, axis=1, keepdims=True)
        terms = ~np.isnan(errors), abs(errors), errors**2, errors, ~np.isnan(crps), crps, excess
        for figure, own in enumerate(terms):
            sums[figure] = _added(sums[figure], own)
    return sums


def _p_values(compared: ComparedRows, best: int, others: list[int], overlap: float) -> Floats:
    """The p-value of each other model against the best, on the rows that they share."""
    moments = compared.moments
    count = stretch_count(moments, overlap * max(moments - 1, 1))
    # A single run has no stretches to compare, so its series must stand in for them.
    by_series = count < 2
    count = min(compared.series, MOST_STRETCHES) if by_series else count
    (gaps, cases), done = np.zeros((2, count, len(others))), 0
    for rows in compared:
        losses = compared.losses(rows)
        own = losses[:, others] - losses[:, best, None]
        moment: Ints = done + starts(rows.moment).cumsum() - 1
        done = moment.item(-1) + 1
        stretches = rows.series % count if by_series else moment * count // moments
        for stretch, places in groups(stretches):
            gaps[stretch] = _added(gaps[stretch], own[places])
            cases[stretch] += (~np.isnan(own[places])).sum(axis=0)
    found = [
        p_value_of_sums(own, counts) if own.sum() > 0 else None
        for own, counts in zip(gaps.T, cases.T, strict=True)
    ]
    return np.array([1.0 if p_value is None else p_value for p_value in found])
