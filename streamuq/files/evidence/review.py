"""Running the checks on a reading, and trying each remedy before it is offered."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from streamuq.columns.block import Block
from streamuq.columns.grouping import first_alike
from streamuq.errors import InputError
from streamuq.files.evidence import leads, recurrence, streams, times, values
from streamuq.files.evidence.doubt import Doubt, Flags, Spelling
from streamuq.files.evidence.sample import Sample

# Each trial surveys the table again, so they are few. A remedy may build on so many others.
_MOST_TRIALS, _DEEPEST = 12, 2


class Evidence:
    """What the values say against one reading.

    `first` holds the first rows. `spread` gives rows from all over a table that has more.
    """

    def __init__(self, first: Sample, spread: Callable[[], Sample] | None) -> None:
        self.sample, self._spread = first, spread

    @cached_property
    def doubts(self) -> list[Doubt]:
        """What the checks find against the reading, the gravest first."""
        sample, spread = self.sample, self._spread
        if not len(sample):
            return []
        # Sums of huge values overflow, and then show nothing.
        with np.errstate(all="ignore"):
            found = list(values.doubts(sample))
            if found and spread:
                found = list(values.doubts(spread()))
            found = [doubt._replace(is_of_values=True) for doubt in found]
            found += streams.doubts(sample, spread is None)
            of_times = [*recurrence.doubts(sample)] or [*times.doubts(sample)]
            return found + of_times + ([] if of_times else [*leads.doubts(sample)])


def _leads_astray(flags: Flags, pairs: Block) -> bool:
    """Whether flags give a reading that a user may have reasons for, but no hint should suggest.

    Its streams have one row each, its forecasts follow their times, or a time has many outcomes.
    """
    has_times = len(np.unique(pairs.target)) > 1
    if "stream" in flags and has_times and len(np.unique(pairs.stream)) == len(pairs):
        return True
    if not {"time", "issued", "horizon"} & flags.keys():
        return False
    if (pairs.target < pairs.issued).all():
        return True
    pairs = pairs.take(np.isfinite(pairs.outcome) & np.isfinite(pairs.target))
    time, own = first_alike(pairs.stream, pairs.target), np.arange(len(pairs))
    run = first_alike(time, np.nan_to_num(pairs.issued), pairs.horizon, pairs.run)
    # Rows that agree in all of these are of several series, which is another matter.
    if (run != own).any():
        return False
    later = time != own
    return bool(2 * (pairs.outcome != pairs.outcome[time])[later].sum() > later.sum())


Trial = Callable[[Flags], AbstractContextManager[Evidence]]


class Remedies:
    """Tries the flags that might mend a reading.

    `trial` reads the table with them, over those that the user gave.
    """

    def __init__(self, trial: Trial, spelling: Spelling) -> None:
        self._trial, self.spelled = trial, spelling
        self._results: dict[tuple[tuple[str, str], ...], Sequence[Doubt] | None] = {}

    def first_passing(self, remedies: Iterable[Flags], depth: int = 0) -> Flags | None:
        """The first remedy whose reading passes the checks, with any further flags it needs."""
        for flags in remedies:
            if (left := self._doubts_under(flags)) is None:
                continue
            for doubt in left:
                further = [{**flags, **more} for more in doubt.remedies if depth < _DEEPEST]
                if found := self.first_passing(further, depth + 1):
                    return found
                if not doubt.needs_remedy or self.obstacle(further):
                    break
            else:
                return flags
        return None

    def obstacle(self, remedies: Iterable[Flags]) -> Doubt | None:
        """The doubt about the values that alone keeps one of these from passing, if any does."""
        for flags in remedies:
            left = [doubt for doubt in self._doubts_under(flags) or () if not doubt.needs_remedy]
            if left and all(doubt.is_of_values for doubt in left):
                return left[0]
        return None

    def _doubts_under(self, flags: Flags) -> Sequence[Doubt] | None:
        """What is doubted with these flags, or None if they are no reading at all."""
        key = tuple(sorted(flags.items()))
        if key not in self._results and len(self._results) < _MOST_TRIALS:
            self._results[key] = None
            try:
                with self._trial(flags) as evidence:
                    if len(evidence.sample) and not _leads_astray(flags, evidence.sample.pairs):
                        self._results[key] = evidence.doubts
            except InputError:
                pass
        return self._results.get(key)


class Review:
    """The verdict on a reading: any `refusal`, the `flags` that mend it, and `warnings`."""

    def __init__(self, evidence: Evidence, remedies: Remedies) -> None:
        self.refusal: str | None = None
        self.warnings: list[str] = []
        self.flags: Flags = {}
        given = evidence.sample.given
        for doubt in evidence.doubts:
            flags = remedies.first_passing(doubt.remedies)
            if doubt.needs_remedy and not flags:
                # Wrong times can hide a wrong forecast, which in turn fails the right times.
                if obstacle := remedies.obstacle(doubt.remedies):
                    text = f"{doubt.finding} {doubt.otherwise}"
                    further = f" Read that way, there is another doubt. {obstacle.finding}"
                    is_new = obstacle.finding not in (own.finding for own in evidence.doubts)
                    self.warnings.append(text + further if is_new else text)
                continue
            advice = f"{doubt.offer} {remedies.spelled(flags)}." if flags else doubt.otherwise
            text = f"{doubt.finding} {advice}".strip()
            is_guess = doubt.refutes and not any(getattr(given, role) for role in doubt.refutes)
            # One odd day must not stop a daily job.
            is_certain = doubt.is_certain and not given.may_lack_one
            if is_guess and (flags or is_certain) and self.refusal is None:
                as_it_is = remedies.spelled(_as_read(evidence.sample, doubt.refutes[0]))
                self.refusal = f"{text} To overrule this, name it: {as_it_is}."
                self.flags = flags or {}
            else:
                self.warnings.append(text)


def _as_read(sample: Sample, role: str) -> Flags:
    """The flag that names what was guessed."""
    named = sample.places.named(sample.header) | {"outcome": [sample.outcome_name]}
    return {role: ",".join(named.get(role, ["none"]))}
