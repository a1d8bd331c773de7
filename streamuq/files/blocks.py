"""From a surveyed part of a table to a block, which has a row for each forecast."""

import unicodedata

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq._durations import Span
from streamuq.columns.arrays import Objects
from streamuq.columns.block import Block, Labels
from streamuq.engine.events import Horizon
from streamuq.files.chunks.coding import Coded, combined, grouped, numbered
from streamuq.files.conversion import objects, or_none
from streamuq.files.histories import latest_values
from streamuq.files.lines import file_of
from streamuq.files.own_releases import OwnReleases
from streamuq.files.parts import Part
from streamuq.files.records import IN_TURN, Record, Timing
from streamuq.files.rows import Rows
from streamuq.files.times.spans import later
from streamuq.files.timing import horizon_of
from streamuq.methods.quantiles.given import rows_of


class BlockMaker:
    """Makes the blocks of one table, and notes in each part why rows gave no pair.

    `stream` and `horizon` hold for every row of a table without such a column. `timed` demands a
    time of every row.
    """

    def __init__(
        self, rows: Rows, labels: Labels, stream: str, horizon: str | None, timed: bool
    ) -> None:
        self._rows, self._places, self._labels = rows, rows.places, labels
        self._stream, self._horizon, self._timed = stream, horizon, timed
        # The name that each combination of the stream's cells has.
        self.stream_names: dict[tuple[str, ...], str] = {}
        models = [rows.table.header[place] for place in rows.places.forecasts]
        # A single model adds nothing to a stream's name.
        self._models = models if len(models) > 1 else [""]
        self._releases: OwnReleases | None = None

    def block(
        self, part: Part, timing: Timing, lone_outcomes: list[Record] | None
    ) -> tuple[Block, Ints]:
        """The block, and the part's row that each of its rows comes from.

        Rows with an outcome and no forecast go to `lone_outcomes`, if that is given.
        """
        places, labels, count = self._places, self._labels, len(part)
        outcome = np.full(count, np.nan)
        if places.outcome is not None:
            outcome = self._rows.numbers(part, places.outcome)
        lone = np.zeros(count, bool) if lone_outcomes is None else self._lone(part, outcome)
        # Each step narrows this to the rows that it has no reason to skip.
        usable = ~lone
        horizons = self._horizons(part)
        target, issued, offset = self._times(part, usable, horizons, timing)
        members = self._members(part, usable)
        quantiles = self._quantiles(part, usable)
        forecasts = self._forecasts(part, usable, members, quantiles)
        streams = self._streams(part, usable, lone)
        ids = self._ids(part, usable)
        if places.outcome is not None:
            part.skip_without_number(places.outcome, usable & np.isnan(outcome), "outcome")
        histories = None
        if self._rows.releases:
            histories = self._own_releases(timing).histories(
                part, target, ~np.isnan(outcome), usable
            )
            outcome = latest_values(histories)
        if lone_outcomes is not None:
            lone_outcomes += self._lone_records(part, lone, streams, target, outcome)

        rows, models = np.nonzero(usable[:, None] & ~np.isnan(forecasts))
        named = combined([streams.take(rows), Coded(models, self._models)], len(rows))
        runs = np.zeros(len(rows), np.int64)
        if places.run is not None:
            runs = part.columns[places.run].coded.take(rows).mapped(str).each(labels.runs.of, int)
        block = Block(
            line=part.lines[rows],
            stream=named.each(lambda pair: labels.streams.of(_with_model(*pair)), np.int64),
            horizon=horizons.take(rows).each(labels.horizons.of, np.int64),
            run=runs,
            target=target[rows],
            issued=issued[rows],
            offset=offset[rows],
            forecast=forecasts[rows, models],
            outcome=outcome[rows],
            members=members[rows] if places.members else None,
            features=self._features(part)[rows] if places.features else None,
            id=None if ids is None else ids[rows],
            releases=None if histories is None else histories[rows],
            quantiles=quantiles[rows, models] if places.quantiles else None,
        )
        return block, rows

    def _own_releases(self, timing: Timing) -> OwnReleases:
        def targets(part: Part) -> Floats:
            return self._times(part, np.ones(len(part), bool), self._horizons(part), timing)[0]

        self._releases = self._releases or OwnReleases(self._rows, targets)
        return self._releases

    def _lone(self, part: Part, outcome: Floats) -> Bools:
        """Which rows have an outcome, and no forecast or member."""
        lone: Bools = ~np.isnan(outcome) & (part.times is not None)
        for place in self._places.predictive():
            lone = part.missing(place, lone)
        return lone

    def _lone_records(
        self, part: Part, lone: Bools, streams: Coded[str], target: Floats, outcome: Floats
    ) -> list[Record]:
        lines, files = part.lines[lone].tolist(), self._rows.table.files
        names = map(streams.values.__getitem__, streams.codes[lone].tolist())
        own = zip(lines, names, outcome[lone].tolist(), or_none(target[lone]), strict=True)
        return [
            Record(
                line,
                _with_model(stream, model),
                "",
                None,
                None,
                0.0,
                value,
                target=time,
                file=file_of(line, files),
            )
            for line, stream, value, time in own
            for model in self._models
        ]

    def _horizons(self, part: Part) -> Coded[Horizon]:
        cells = Coded(np.zeros(len(part), np.int64), [self._horizon or ""])
        if self._places.horizon is not None:
            cells = part.columns[self._places.horizon].coded
        return cells.mapped(horizon_of)

    def _times(
        self, part: Part, usable: Bools, horizons: Coded[Horizon], timing: Timing
    ) -> tuple[Floats, Floats, Floats]:
        """The targets, the issue times and the clocks' offsets. A row needs those that matter."""
        rows, cells = self._rows, part.times or part.issues
        target, issued = rows.targets(part), np.full(len(part), np.nan)
        if not ((main := rows.times or rows.issues) and cells):
            return target, issued, np.zeros(len(part))
        offset = main.offsets(cells)
        if rows.issues and part.issues:
            issued = rows.issues.read(part.issues)
            _drop(part, usable, np.isnan(issued), "no readable issue time")
        if not rows.times:
            leads = horizons.take(usable).mapped(timing.leads.get)
            target[usable] = _later(issued[usable], leads, offset[usable])
        if self._timed or timing.kind != IN_TURN or not timing.in_order:
            _drop(part, usable, np.isnan(target), "no readable time")
        return target, issued, offset

    def _members(self, part: Part, usable: Bools) -> Floats:
        members = np.empty((len(part), len(self._places.members)))
        for column, (name, place) in enumerate(self._places.members.items()):
            members[:, column] = self._rows.numbers(part, place)
            lacking = usable & np.isnan(members[:, column])
            part.skip(f"an unreadable member {name}", lacking & ~part.missing(place, lacking))
        return members

    def _quantiles(self, part: Part, usable: Bools) -> Floats:
        """The table's own quantiles by row, model and level. Unreadable ones are noted."""
        levels = self._labels.levels
        quantiles = np.full((len(part), len(self._models), len(levels)), np.nan)
        for (model, level), place in self._places.quantiles.items():
            own = quantiles[:, model, levels.index(level)] = self._rows.numbers(part, place)
            lacking = usable & np.isnan(own)
            part.skip(
                f"an unreadable quantile at {level:g}", lacking & ~part.missing(place, lacking)
            )
        return np.asarray(quantiles + 0.0)

    def _forecasts(self, part: Part, usable: Bools, members: Floats, quantiles: Floats) -> Floats:
        """The forecasts, with a column for each model.

        If one is lacking, the median or the members' mean stands in.
        """
        places = self._places.forecasts
        forecasts = np.full((len(part), len(self._models)), np.nan)
        for column, place in enumerate(places):
            forecasts[:, column] = self._rows.numbers(part, place)
        if self._places.quantiles:
            levels, lacking = np.array(self._labels.levels), np.isnan(forecasts)
            forecasts[lacking] = [
                given.median() if given else None for given in rows_of(levels, quantiles[lacking])
            ]
        counts = np.count_nonzero(~np.isnan(members), axis=1)
        averaged = usable & (counts > 0) & np.isnan(forecasts[:, 0])
        # Python's sum, since numpy's rounds differently.
        sums = list(map(sum, np.nan_to_num(members[averaged]).tolist()))
        forecasts[averaged, 0] = sums / counts[averaged]
        if places:
            unreadable = averaged & ~part.missing(places[0], averaged)
            part.skip("an unreadable forecast (the members' mean was used)", unreadable)
        else:
            part.skip("no forecast", usable & np.isnan(forecasts[:, 0]))
        for column, (place, model) in enumerate(zip(places, self._models, strict=False)):
            what = f"forecast of {model}" if model else "forecast"
            part.skip_without_number(place, usable & np.isnan(forecasts[:, column]), what)
        usable &= ~np.isnan(forecasts).all(axis=1)
        return forecasts

    def _streams(self, part: Part, usable: Bools, lone: Bools) -> Coded[str]:
        """Each row's stream. Only the rows that may be used are named."""
        cells = combined([part.columns[place].coded for place in self._places.stream], len(part))
        names = {own: self._stream_name(own) for own in cells.take(usable | lone).values}
        streams = Coded(cells.codes, [names.get(own, "") for own in cells.values])
        _drop(part, usable, ~streams.each(bool, bool), "no stream")
        return streams

    def _stream_name(self, cells: tuple[str, ...]) -> str:
        if not cells:
            return self._stream
        if (name := self.stream_names.get(cells)) is None:
            name = str(cells[0])
            if len(cells) > 1 and any(cells):
                # So that a/b with c stays apart from a with b/c.
                name = "/".join(cell.replace("\\", "\\\\").replace("/", "\\/") for cell in cells)
            name = self.stream_names[cells] = unicodedata.normalize("NFC", name)
        return name

    def _ids(self, part: Part, usable: Bools) -> Objects | None:
        if self._places.id is None:
            return None
        cells = self._rows.labels(part, self._places.id)
        _drop(part, usable, cells.equal(""), "no id")
        return cells.coded.each(str, object)

    def _features(self, part: Part) -> Objects:
        """Each row's features: numbers where they can be read, and otherwise text."""
        features: list[dict[str, float | str]] = [{} for _ in range(len(part))]
        for name, place in self._places.features.items():
            numbers = self._rows.numbers(part, place)
            values, odd = numbers.astype(object), np.isnan(numbers)
            values[odd] = part.columns[place].take(np.flatnonzero(odd)).coded.each(str, object)
            rows = np.flatnonzero(~part.missing(place, odd))
            for row, value in zip(rows.tolist(), values[rows], strict=True):
                features[row][name] = value
        return objects(features)


def _with_model(stream: str, model: str) -> str:
    return f"{stream}/{model}" if model else stream


def _drop(part: Part, usable: Bools, where: Bools, reason: str) -> None:
    """Skip those of some rows that were still usable."""
    part.skip(reason, usable & where)
    usable &= ~where


def _later(times: Floats, leads: Coded[Span | None], offsets: Floats) -> Floats:
    """Each time plus its lead, or NaN without one. Only the calendar's units need `later`."""
    fixed = leads.each(lambda lead: lead is None or lead.unit in ("second", "step"), bool)
    result: Floats = times + leads.each(lambda lead: lead.size if lead else None, np.float64)
    rows = np.flatnonzero(~fixed)
    keys = [numbered(own[rows].view(np.int64))[0] for own in (times, offsets)]
    codes, firsts = grouped([*keys, leads.codes[rows]], len(rows))
    distinct = (own[rows[firsts]].tolist() for own in (times, leads.codes, offsets))
    found = [later(t, leads.values[c], offset) for t, c, offset in zip(*distinct, strict=True)]
    result[rows] = np.array(found)[codes]
    return result
