"""One example of a daily job with mishaps, beside a plain reference and a job that has none.

1. The reference says which rows get a prediction, from how many pairs, and what the store holds.
2. The twin is spared the wrong dates, the changed zones and the repeats, and must predict the same.
3. Whatever row gets no prediction, and whatever outcome finds no forecast, is counted in a warning.
"""

import random
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa

from simulators.faults.model.job_reference import Row, StreamReference
from simulators.faults.model.machine import MismatchError, require
from streamuq import InputError, calibrate
from streamuq.cli.admin.asking import asking
from streamuq.engine.events import Message

_START = datetime(2023, 3, 1)
_STREAMS = ("plain", "rain/é", "7")
_TIMINGS: list[dict[str, Any]] = [{}, {"horizon": 1}, {"issued_every": "1d"}, {"issued": "cutoff"}]
_SETTINGS: list[dict[str, Any]] = [
    {},
    {"scenarios": 2},
    {"method": "conformal-idr", "pool": None},
    {"method": "residual"},
    {"method": "neural"},
]
_WRONG_DAYS = (365, 365, 3650, 40, -365)
# A stream that has been silent for longer than this may have its next rows doubted.
_SHORT_PAUSE = 5
_FIGURES = ("n", "q0.05", "q0.5", "q0.95", "s2")


def _written(hours: int, zone: str = "") -> str:
    return (_START + timedelta(hours=hours)).isoformat() + zone


class JobMachine:
    def __init__(self, seed: int, folder: Path) -> None:
        self._rng = rng = random.Random(seed)
        timing = rng.choice(_TIMINGS)
        # Without issue times, a delayed outcome waits for its own stream's next row.
        self._delay = rng.choice([0, 1]) if timing else 0
        self._options: dict[str, Any] = timing | rng.choice(_SETTINGS)
        self._options["delay"] = "1d" if self._delay else 0
        self._leads = (0, 1) if "issued" in timing else (0,)
        self._hours = (0, 6, 12, 18) if "issued_every" in timing else (0,)
        self._job, self._twin = str(folder / "job"), str(folder / "twin")
        self._streams = {name: StreamReference(self._delay) for name in _STREAMS}
        self._values: dict[tuple[str, int, int | None], float] = {}
        self._withheld: set[tuple[str, int]] = set()
        self._today, self._skipped, self._wrong_runs = 0, list[int](), 0
        self._last: list[Row] = []
        self.done: Counter[str] = Counter()
        self._steps: dict[Callable[[], None], int] = {
            self.daily_run: 20,
            self.wrong_dates: 5,
            self.changed_zone: 2,
            self.repeat: 3,
            self.skip_days: 3,
            self.pause: 1,
            self.backfill: 3,
            self.lone_outcomes: 4,
            self.corrected_rows: 2,
            self.retract: 3,
            self.empty_a_stream: 2,
            self.export_and_import: 1,
            self.reset_statistics: 1,
        }

    def run(self, steps: int) -> None:
        self._today = self._rng.randint(4, 12)
        self._send(self._rows(range(self._today + 1), _STREAMS[:2]))
        for _ in range(steps):
            [step] = self._rng.choices(list(self._steps), list(self._steps.values()))
            self.done[step.__name__] += 1
            step()
            self._compare_pairs(step.__name__)

    def daily_run(self) -> None:
        """After a long pause, it takes three runs for the job to believe the dates."""
        for _ in range(3 if self._silence() > _SHORT_PAUSE else 1):
            self._send(self._next_day())
        self._wrong_runs = 0

    def wrong_dates(self) -> None:
        known = [name for name, stream in self._streams.items() if len(stream.learned) > 2]
        if not known or self._silence() > _SHORT_PAUSE or self._wrong_runs == 2:
            return
        wrong, rows = self._rng.sample(known, self._rng.randint(1, len(known))), self._next_day()
        days = self._rng.choice(_WRONG_DAYS)
        misdated = [r._replace(day=r.day + days, hour=r.hour + 24 * days) for r in rows]
        self._wrong_runs += 1
        self._skipped.append(self._today)
        self._send(
            [r for r in rows if r.stream not in wrong], [r for r in misdated if r.stream in wrong]
        )

    def changed_zone(self) -> None:
        if not any(stream.forecasts for stream in self._streams.values()):
            return
        rows = self._rows([self._today, self._today + 1], _STREAMS)
        try:
            self._calibrate(self._job, rows, self._rng.choice(["+01:00", "-08:00"]))
        except InputError as error:
            require("zone" in str(error), f"a changed zone was refused as {error}")
        else:
            raise MismatchError("a changed zone was accepted")

    def repeat(self) -> None:
        if self._last:
            first, again = (self._calibrate(self._job, self._last)[0] for _ in range(2))
            require(first == again, "a repeated run gave other figures")

    def skip_days(self) -> None:
        for _ in range(self._rng.randint(1, 3)):
            self._today += 1
            self._skipped.append(self._today)

    def pause(self) -> None:
        """Wrong dates just before a pause that outlasts them could be a real time of rows."""
        self.daily_run()
        self._today += self._rng.choice([20, 400])
        self.daily_run()

    def backfill(self) -> None:
        days = [day for day in self._skipped if day >= self._today - _SHORT_PAUSE]
        if days and self._silence() <= _SHORT_PAUSE:
            self._send(self._rows([self._rng.choice(days)], _STREAMS))

    def lone_outcomes(self) -> None:
        """Late ones, corrected ones, and some for which no forecast was ever sent."""
        rng, rows = self._rng, []
        for stream, hour in [*sorted(self._withheld), *self._some_targets()]:
            self._withheld.discard((stream, hour))
            outcome = self._values[stream, hour, None] = rng.gauss(0, 1)
            rows.append(Row(stream, hour // 24, 0, hour, None, outcome))
        rows += [Row(rng.choice([*_STREAMS, "other"]), -9, 0, -9 * 24, None, 1.0)] * rng.randint(
            0, 1
        )
        if rows:
            self._send([*{(row.stream, row.hour): row for row in rows}.values()])

    def corrected_rows(self) -> None:
        for stream, hour in self._some_targets()[:1]:
            self._values[stream, hour, None] = self._rng.gauss(0, 1)
            rows = self._rows([hour // 24 - lead for lead in self._leads], [stream])
            self._send([r for r in rows if r.hour == hour and self._streams[stream].has(r)])

    def retract(self) -> None:
        for name, hour in self._some_targets():
            stream = self._streams[name]
            if hour in stream.learned and len(stream.forecasts[hour]) == len(self._leads):
                stream.retract(hour)
                self._administer("retract", name, id=_written(hour).removesuffix("T00:00:00"))

    def empty_a_stream(self) -> None:
        if self._silence() <= _SHORT_PAUSE and (name := self._some_stream()):
            self._administer(self._rng.choice(["reset", "delete"]), name)
            self._streams[name] = StreamReference(self._delay)
            if self._rng.random() < 0.7:
                self._send(self._rows(range(self._today - 9, self._today + 1), [name]))

    def export_and_import(self) -> None:
        if name := self._some_stream():
            with asking({}, self._job, "write") as ask:
                data = ask({"type": "export", "stream": name})["data"]
                ask({"type": "delete", "stream": name})
                ask({"type": "import", "stream": name, "data": data})

    def reset_statistics(self) -> None:
        if name := self._some_stream():
            self._administer("reset", name, keep_window=True)

    def _silence(self) -> int:
        last = (stream.last_day for stream in self._streams.values())
        return self._today - min((day for day in last if day is not None), default=self._today)

    def _some_stream(self) -> str | None:
        names = [name for name, stream in self._streams.items() if stream.forecasts]
        return self._rng.choice(names) if names else None

    def _some_targets(self) -> list[tuple[str, int]]:
        """Past ones, and most often recent ones."""
        if not (name := self._some_stream()):
            return []
        hours = sorted(hour for hour in self._streams[name].forecasts if hour < 24 * self._today)
        hours = hours[-self._rng.choice([2, 1000]) :]
        return [(name, hour) for hour in self._rng.sample(hours, min(len(hours), 2))]

    def _next_day(self) -> list[Row]:
        self._today += 1
        if self._rng.random() < 0.1:
            self._withheld.add((self._rng.choice(_STREAMS), 24 * self._today))
        return self._rows(range(self._today - self._rng.randint(1, 2), self._today + 1), _STREAMS)

    def _rows(self, days: Sequence[int], streams: Sequence[str]) -> list[Row]:
        """As they stand today."""

        def value(*key: Any) -> float:
            return self._values.setdefault(key, self._rng.gauss(0, 1))

        rows = []
        for day, stream, lead in ((d, s, k) for d in days for s in streams for k in self._leads):
            for hour in (24 * (day + lead) + own for own in self._hours):
                is_known = hour < 24 * self._today and (stream, hour) not in self._withheld
                outcome = value(stream, hour, None) if is_known else None
                rows.append(Row(stream, day, lead, hour, value(stream, hour, lead), outcome))
        return rows

    def _calibrate(self, state: str, rows: list[Row], zone: str = "") -> tuple[list[Any], str]:
        """Each row's figures, and all that the run warned of."""
        table = {
            "stream": [row.stream for row in rows],
            "time": [_written(row.hour, zone) for row in rows],
            "forecast": pa.array([row.forecast for row in rows], pa.float64()),
            "outcome": pa.array([row.outcome for row in rows], pa.float64()),
        }
        if "issued" in self._options:
            table["cutoff"] = [_written(24 * (row.day - 1), zone) for row in rows]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = calibrate(pa.table(table), state=state, **self._options).to_pylist()
        figures = [[_number(row.get(name)) for name in _FIGURES] for row in result]
        return figures, " ".join(str(warning.message) for warning in caught)

    def _send(self, rows: list[Row], misdated: Sequence[Row] = ()) -> None:
        self._last = [*rows, *misdated]
        found, said = self._calibrate(self._job, self._last)
        twin = self._calibrate(self._twin, rows)[0] if rows else []
        expected, unmatched = self._expect(rows)
        for place, n in expected.items():
            row, figures = rows[place], found[place]
            require(figures[0] == n, f"{row} was predicted from {figures[0]} pairs, and not {n}")
            require(figures == twin[place], f"{row} got {figures}, and in the twin {twin[place]}")
        unserved = sum(r.forecast is not None and found[k][0] is None for k, r in enumerate(rows))
        named = sum(int(count) for count in re.findall(r"(\d+) (?:rows|outcomes) (?!that)", said))
        unused = unserved + unmatched + len(misdated)
        require(named >= unused, f"{unused} rows were not used, and the run said {said!r}")
        self.done.update({"rows": len(self._last), "new rows": len(expected), "unused": unused})

    def _expect(self, rows: list[Row]) -> tuple[dict[int, int | None], int]:
        """The pairs behind each new row, by its place; and how many lone outcomes are unknown."""
        unmatched, streams = 0, self._streams
        for row in rows:
            if row.outcome is not None:
                is_heard = row.stream in streams and streams[row.stream].hear(row.hour, row.outcome)
                unmatched += row.forecast is None and not is_heard
        forecasts = [(place, row) for place, row in enumerate(rows) if row.forecast is not None]
        expected: dict[int, int | None] = {}
        for place, row in sorted(forecasts, key=lambda each: each[1].day):
            own = streams[row.stream]
            if not own.has(row) and own.is_past(row):
                expected[place] = None
            elif not own.has(row):
                for stream in streams.values():
                    stream.learn_by(row.day)
                expected[place] = own.issue(row)
        return expected, unmatched

    def _administer(self, kind: str, name: str, **fields: Any) -> None:
        self._last = []
        for state in (self._job, self._twin):
            with asking({}, state, "write") as ask:
                reply = ask({"type": kind, "stream": name, **fields})
            require(reply.get("status") != "unknown", f"{kind} of {name!r} got {reply}")

    def _compare_pairs(self, after: str) -> None:
        with asking({}, self._job) as ask:
            for name, stream in self._streams.items():
                rows: list[Message] = ask({"type": "remembered", "stream": name})["rows"]
                held = sorted(
                    (r["forecast"], r["outcome"]) for r in rows if r["outcome"] is not None
                )
                odd = {*held} ^ {*stream.pairs()}
                require(held == stream.pairs(), f"after {after}, {name!r} differs in {odd}")


def _number(value: float | None) -> float | None:
    return value if value == value else None
