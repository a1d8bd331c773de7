"""Rows with issue times: a forecast knows the outcomes whose time, plus a delay, has come."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby
from operator import itemgetter

from streamuq.batch.timing.row_events import RowEvent, canonical
from streamuq.engine.events import Horizon, Id
from streamuq.files.ordering import Spool, sortable
from streamuq.files.records import HORIZON, ISSUED, ISSUED_EVERY, Record, Timing
from streamuq.files.times import spans
from streamuq.files.times.dates import written
from streamuq.files.times.spans import DAY, MONDAY, WEEK, Gaps, Span, Step, later

# At one moment: the outcomes that are due, the forecasts, then the outcomes that those are for.
_DUE, _FORECAST, _AFTER = range(3)
# A series with fewer gaps between its times takes the step of the whole table.
_OWN_STEP = 6
# A stream has at most 1,000 windows, so these and the horizons beyond them share one.
_NEAREST, _FURTHEST = -90, 900


def conflict_note(times: int) -> str:
    return f"{times:,} times have different outcomes in the rows of different runs."


class ByIssue:
    """Sorts on disk twice: by stream and time, to name each target, then by when it is known."""

    def __init__(
        self, records: Iterable[Record], timing: Timing, delay: Span, stack: ExitStack, pooled: bool
    ) -> None:
        self._timing, self._delay, self._stack = timing, delay, stack
        self._rows: Spool[Record] = Spool(stack, keys=2)
        # For pools: by time, the last moment from then on at which any stream still forecasts it.
        self._still_open: dict[float, float] = {}
        self._conflicts = self._backward = 0
        self._first, shortest_lead = math.inf, math.inf
        for record in self._with_targets(records):
            assert record.target is not None
            self._rows.add(record, sortable(record.stream), record.target)
            self._backward += record.issued is not None and record.target < record.issued
            if record.issued is None:
                self._first = min(self._first, record.target + record.offset)
            if record.issued is not None and record.target > record.issued:
                shortest_lead = min(shortest_lead, record.target - record.issued)
            elif pooled:
                issued = max(record.issued or -math.inf, record.target)
                lead = timing.leads.get(record.horizon)
                if record.issued is not None or (lead and lead.size <= 0):
                    last = self._still_open.get(record.target, issued)
                    self._still_open[record.target] = max(last, issued)
        usual = shortest_lead if shortest_lead < math.inf else DAY if timing.dated else 1
        self.step, self._steps = self._find_steps(usual)
        self.whole_horizons = timing.whole_horizons

    @property
    def has_one_step(self) -> bool:
        return all(step.length == self.step.length for step in self._steps.values())

    def events(self, tie: Callable[[list[Record]], None]) -> Iterator[RowEvent]:
        """`tie` hears of the rows that share a window, a time and an issue time."""
        events: Spool[RowEvent] = Spool(self._stack, keys=3)
        for stream, records in groupby(self._rows, lambda record: record.stream):
            step = self._steps.get(sortable(stream), self.step)
            for target, rows in groupby(self._issued(records, step), lambda record: record.target):
                assert target is not None
                group = self._named(sorted(rows, key=canonical), tie)
                for record in group:
                    events.add(RowEvent(True, record), record.issued or 0.0, _FORECAST, 0)
                known = self._known_from(target, group, step)
                start = known[0] if known[1] == _DUE else math.nextafter(known[0], math.inf)
                for record in {r.id: r for r in group if r.outcome is not None}.values():
                    events.add(RowEvent(False, record._replace(known=start)), *known, target)
                outcomes = {r.outcome for r in group} - {None}
                runs = {r.issued for r in group}
                self._conflicts += len(outcomes) > 1 and len(runs) == len(group)
        return iter(events)

    def notes(self) -> list[str]:
        """Ask after `events`."""
        all_backward = 0 < self._backward == self._rows.count
        return [
            "Every row is for a time before its issue time. Are --time and --issued swapped?"
        ] * all_backward + [conflict_note(self._conflicts)] * bool(self._conflicts)

    def _with_targets(self, records: Iterable[Record]) -> Iterator[Record]:
        counts: Counter[tuple[str, Horizon]] = Counter()
        runs: Spool[Record] = Spool(self._stack, keys=3)
        for record in records:
            if record.target is None:
                counts[record.stream, record.horizon] += 1
                record = record._replace(target=float(counts[record.stream, record.horizon]))
            if record.run is None:
                yield record
            else:
                runs.add(record, sortable(record.stream), sortable(record.run), record.target or 0)
        for _, rows in groupby(runs, lambda record: (record.stream, record.run)):
            start = None
            for record in rows:
                start = record.target if start is None else start
                yield record._replace(issued=start)

    def _find_steps(self, usual: float) -> tuple[Step, dict[bytes, Step]]:
        timing, everywhere, steps = self._timing, self._timing.earlier_gaps, {}
        weekends: dict[bytes, bool] = {}
        kind = timing.dated, bool(timing.usual_offset), usual
        for stream, times in groupby(self._rows.distinct(2), itemgetter(0)):
            gaps = Gaps()
            for _, time in times:
                gaps.see(time, timing.usual_offset)
            everywhere.merge(gaps)
            if gaps.counts.total() >= _OWN_STEP:
                steps[stream], weekends[stream] = gaps.step(*kind), gaps.weekend
        common = everywhere.step(*kind)
        # A short daily series may hold too few weekends to show that it skips them.
        alike = {common.length, Span(DAY, "second")} if common.length.unit == "weekday" else ()
        return common, {
            s: own for s, own in steps.items() if own.length not in alike or weekends[s]
        }

    def _issued(self, records: Iterator[Record], step: Step) -> Iterator[Record]:
        """One stream's records, in time order, each with its issue time and its window."""
        timing, first = self._timing, None
        period, start = None, 0.0
        for record in records:
            target, issued, horizon = record.target or 0.0, record.issued, record.horizon
            ahead: Horizon
            if issued is None and timing.kind == HORIZON:
                lead = step.of(timing.leads.get(horizon, Span(1)))
                issued = later(target, lead.negated(), record.offset)
            elif issued is None:
                first = target if first is None else first
                number, nominal = self._period(record, first, step)
                if number != period:
                    period, start = number, target if timing.names_ends else min(nominal, target)
                issued = start
            if horizon is None or timing.windows == "steps":
                ahead = self._ahead(record, issued, step)
                horizon = ahead if timing.windows == "steps" else None
            else:
                ahead, horizon = horizon, None if timing.windows == "one" else horizon
            yield record._replace(issued=issued, horizon=horizon, ahead=ahead)

    def _period(self, record: Record, first: float, step: Step) -> tuple[float, float]:
        """Its number and its start. Days are those of the row's own clock."""
        period, target = self._timing.period, record.target or 0.0
        assert period is not None
        if period.unit == "step":
            number = step.between(first, target, record.offset) // period.size
            return number, later(first, step.of(Span(number * period.size)), record.offset)
        wall = target + record.offset - self._timing.names_ends
        if period.unit == "month":
            number = spans.month_of(wall) // period.size
            return number, spans.month_start(int(number * period.size)) - record.offset
        anchor = self._first // DAY * DAY
        if period.size % WEEK == 0:
            anchor -= (anchor - MONDAY) % WEEK
        number = (wall - anchor) // period.size
        return number, anchor + number * period.size - record.offset

    def _ahead(self, record: Record, issued: float, step: Step) -> Horizon:
        steps = step.between(issued, record.target or 0.0, record.offset)
        steps = max(steps + (self._timing.kind == ISSUED_EVERY), _NEAREST)
        if self._timing.windows != "steps":
            return steps
        self.whole_horizons &= steps < _FURTHEST
        return str(steps) if steps < 0 else steps if steps < _FURTHEST else f"{_FURTHEST}+"

    def _named(self, group: list[Record], tie: Callable[[list[Record]], None]) -> list[Record]:
        """The rows of one time share an id, unless they share a window or differ in outcome."""
        timing, alike = self._timing, dict[tuple[Horizon, float | None], list[Record]]()
        taken: Counter[tuple[Id, float | None, Horizon]] = Counter()
        ids: dict[tuple[Id, float | None, int], Id] = {}
        counts: Counter[Id] = Counter()
        for place, record in enumerate(group):
            alike.setdefault((record.horizon, record.issued), []).append(record)
            name = record.id
            if timing.ids == "lines":
                name = written(record.target or 0.0, timing.dated)
                if timing.windows == "one" and timing.kind in (ISSUED, HORIZON):
                    name += "/" + written(record.issued or 0.0, timing.dated)
            taken[name, record.outcome, record.horizon] += 1
            slot = name, record.outcome, taken[name, record.outcome, record.horizon]
            if slot not in ids:
                counts[name] += 1
                ids[slot] = name if counts[name] == 1 else f"{name}#{counts[name]}"
            group[place] = record._replace(id=ids[slot])
        for rows in alike.values():
            if len(rows) > 1:
                tie(rows)
        return group

    def _known_from(self, target: float, group: list[Record], step: Step) -> tuple[float, int]:
        delay, kind = self._delay, self._timing.kind
        due = later(target, step.of(delay), group[0].offset)
        if kind == ISSUED_EVERY:
            known = due, _AFTER
        else:
            # Whole days and months are an hour shorter when the clocks change.
            known = due - step.slack * (kind == HORIZON or delay.size > 0), _DUE
        # While a run still forecasts a time, its outcome is unknown.
        last = max(record.issued or 0.0 for record in group)
        return max(known, (max(last, self._still_open.get(target, last)), _AFTER))
