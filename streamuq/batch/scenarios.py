"""Joint scenarios for the rows of each run, from the PITs of runs whose outcomes are known."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamuq import joint
from streamuq._checks import Floats
from streamuq._stored import State
from streamuq.batch.playing import Played
from streamuq.batch.predictions import Extras, Predicted
from streamuq.engine.events import Horizon, Id, Message
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

# Beyond the number of scenarios, so many runs are kept, of which the newest may be incomplete.
_SPARE_RUNS = 60
_MOST_RUNS = 1000
# A past run serves if it has this share of the rows that the fullest ones have.
_COMPLETE = 0.8


class Shuffler:
    """Orders each row's quantiles into joint scenarios, by the PITs of earlier runs.

    A row's name is its stream and how far ahead it is, which the rows of other runs share.
    """

    def __init__(self, extras: Extras, seed: int) -> None:
        self._extras, self._seed = extras, seed
        self._count = 0
        self._pits: dict[int, dict[str, float]] = {}
        self._waiting: dict[tuple[str, Id, Horizon], tuple[int, str]] = {}

    def predictions(self, played: Iterable[Played]) -> Iterator[Predicted]:
        """The forecasts among events that are in the order of time."""
        run: list[Played] = []
        for each in played:
            if run and not (each.event.is_forecast and _moment(each) == _moment(run[0])):
                yield from self._close(run)
                run = []
            if each.figures:
                run.append(each)
            else:
                self._hear(each)
        yield from self._close(run)

    def forget(self, stream: str) -> None:
        """Remove a stream's rows from the past runs."""
        self._waiting = {key: run for key, run in self._waiting.items() if key[0] != stream}
        for pits in self._pits.values():
            for name in [name for name in pits if name.startswith(f"{stream}\0")]:
                del pits[name]

    def state(self) -> State:
        return {
            "count": self._count,
            "pits": [[run, list(pits.items())] for run, pits in self._pits.items()],
            "waiting": [[*key, *value] for key, value in self._waiting.items()],
        }

    def restore(self, state: State) -> None:
        self._count, self._pits = state["count"], {run: dict(pits) for run, pits in state["pits"]}
        self._waiting = {(s, id, h): (run, name) for s, id, h, run, name in state["waiting"]}

    def _hear(self, played: Played) -> None:
        for message in played.news:
            if message["type"] == "score":
                key = message["stream"], message["id"], message["horizon"]
                run, name = self._waiting.pop(key, (-1, ""))
                if run in self._pits:
                    self._pits[run][name] = message["pit"]

    def _close(self, run: list[Played]) -> Iterator[Predicted]:
        if not run:
            return
        names, seen = [], Counter[str]()
        for (_, record), *_ in run:
            name = f"{record.stream}\0{record.horizon if record.ahead is None else record.ahead}"
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}\0{seen[name]}")
        scenarios: Any = [[]] * len(run)
        if self._extras.scenarios:
            marginals = np.array([each.marginal for each in run])
            template = self._members(run) if self._uses_members(run) else self._past(names)
            key = self._seed, _moment(run[0]) or self._count
            scenarios = joint.shuffled(marginals, template, names, key).tolist()
        self._remember(run, names)
        for each, own in zip(run, scenarios, strict=True):
            yield Predicted(each.event.record, [*(each.figures or ()), *own])

    def _remember(self, run: list[Played], names: list[str]) -> None:
        self._count += 1
        self._pits[self._count] = {}
        for ((_, record), figures, *_), name in zip(run, names, strict=True):
            # The PIT of a prediction from hardly any pairs is that of a guess.
            if figures and figures[0] >= 2:
                self._waiting[record.stream, record.id, record.horizon] = self._count, name
        # Runs whose outcomes are still to come must not push out those that have them.
        scored = [number for number, pits in self._pits.items() if pits]
        most = min(self._extras.scenarios, _MOST_RUNS) + _SPARE_RUNS
        oldest = max(scored[-most] if len(scored) > most else 0, self._count - 5 * _MOST_RUNS)
        while next(iter(self._pits)) < oldest:
            del self._pits[next(iter(self._pits))]
        if self._count % _SPARE_RUNS == 0:
            self._waiting = {k: v for k, v in self._waiting.items() if v[0] in self._pits}

    def _uses_members(self, run: list[Played]) -> bool:
        fewest = min(len(each.event.record.members or ()) for each in run)
        if self._extras.copula:
            return self._extras.copula == "members"
        return joint.prefers_members(fewest, self._extras.scenarios)

    @staticmethod
    def _members(run: list[Played]) -> Floats:
        members = [each.event.record.members or {} for each in run]
        names = list(dict.fromkeys(name for own in members for name in own))
        return np.array([[own.get(name, np.nan) for name in names] for own in members])

    def _past(self, names: list[str]) -> Floats:
        rows = [[pits.get(name, np.nan) for name in names] for pits in self._pits.values() if pits]
        past = np.array(rows).reshape(-1, len(names))
        known = (~np.isnan(past)).sum(axis=1)
        # Not against the very fullest, so that one new stream or one odd run rules nothing out.
        usual = np.quantile(known[known > 0], 0.75) if known.any() else 1
        return np.asarray(past[known >= _COMPLETE * usual][-self._extras.scenarios :].T)


class BlockShuffler:
    """A `Shuffler` for a timeline's blocks. `names` are those of their figures.

    An engine may join rows that share an id. Then its `outcome_news` say what each outcome scored.
    """

    def __init__(
        self,
        timeline: Timeline,
        shuffler: Shuffler,
        names: list[str],
        outcome_news: deque[list[Message]] | None,
    ) -> None:
        self._timeline, self._shuffler, self._news = timeline, shuffler, outcome_news
        self._pit, self._first = names.index("pit"), names.index("s1")
        # Of the rows whose outcomes are not yet known.
        self._pits: dict[int, float] = {}

    def shuffle(self, events: Events, figures: Floats) -> None:
        """Put each forecast's own quantiles, its last figures, in the order of its scenarios."""
        predicted = np.flatnonzero(~np.isnan(figures[:, 0])).tolist()
        drawn = self._shuffler.predictions(self._played(events, figures))
        for (_, (_, *scenarios)), place in zip(drawn, predicted, strict=True):
            figures[place, self._first :] = scenarios

    def _played(self, events: Events, figures: Floats) -> Iterator[Played]:
        rows = iter(figures)
        events = events if self._news is None else events.take(events.is_sent)
        for event, row in zip(self._timeline.row_events(events), events.row.tolist(), strict=True):
            record = event.record
            if not event.is_forecast and self._news is not None:
                yield Played(event, None, None, self._news.popleft())
            elif not event.is_forecast:
                score: Message = {"type": "score", "stream": record.stream, "id": record.id}
                score |= {"horizon": record.horizon, "pit": self._pits.pop(row, math.nan)}
                yield Played(event, None, None, [score])
            elif not math.isnan((own := next(rows))[0]):
                if record.outcome is not None and self._news is None:
                    self._pits[row] = float(own[self._pit])
                yield Played(event, [own[0]], own[self._first :].copy(), [])


def _moment(played: Played) -> float | None:
    record = played.event.record
    return record.target if record.issued is None else record.issued
