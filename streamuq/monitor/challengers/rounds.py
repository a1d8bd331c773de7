"""The members' forecasts as the comparison keeps them: an entry for a pair, a round for several."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, number, table
from streamuq.calibration.inputs import MAX_MEMBERS
from streamuq.distributions import Distribution, unchecked
from streamuq.errors import StoreError
from streamuq.verify.scores import pinball

_LEVELS = (np.arange(15) + 0.5) / 15
# By name: a point forecast, or else a distribution's quantiles at the `_LEVELS` and then its mean.
Forecasts = dict[str, float | list[float]]


def forecasts_of(members: Mapping[str, float | Distribution]) -> Forecasts:
    """What a forecast must keep of its members until its outcome comes."""
    return {
        name: [*unchecked.quantile(own, _LEVELS).tolist(), own.mean()]
        if isinstance(own, Distribution)
        else own
        for name, own in members.items()
    }


def restored_forecasts(stored: Mapping[str, Any]) -> Forecasts:
    if any(isinstance(own, list) and len(own) != len(_LEVELS) + 1 for own in stored.values()):
        raise StoreError("a stored member has the wrong number of quantiles")
    return {
        name: [*map(number, own)] if isinstance(own, list) else number(own)
        for name, own in stored.items()
    }


class Entry(NamedTuple):
    """One pair. `value` is the forecast's own. The outcome is NaN once it is retracted."""

    ticket: int
    value: float
    outcome: float
    forecasts: Forecasts

    def served(self) -> list[str]:
        """The members whose forecast is the `value`."""
        means = (
            (n, own[-1] if isinstance(own, list) else own) for n, own in self.forecasts.items()
        )
        return [name for name, mean in means if mean == self.value]


@dataclass(frozen=True, slots=True)
class Round:
    """Consecutive pairs, with a column for each model. NaN is missing."""

    names: list[str]
    tickets: Floats
    outcomes: Floats
    points: Floats  # a distribution's is its median
    crps: Floats | None  # of the distributions, if there are any
    # The models for which it is evidence.
    contenders: tuple[str, ...] = ()

    @classmethod
    def of(cls, entries: Sequence[Entry], is_binary: bool) -> Self:
        seen = Counter(name for entry in entries for name in entry.forecasts)
        names = sorted(sorted(seen, key=lambda name: (-seen[name], name))[:MAX_MEMBERS])
        cells = [[entry.forecasts.get(name, np.nan) for name in names] for entry in entries]
        crps = np.full((len(entries), len(names)), np.nan)
        for row, entry in enumerate(entries):
            for column, own in enumerate(cells[row]):
                if isinstance(own, list):
                    cells[row][column] = own[-1 if is_binary else len(_LEVELS) // 2]
                    crps[row, column] = (
                        2 * pinball(np.array(own[:-1]), entry.outcome, _LEVELS).mean()
                    )
        tickets, outcomes = np.array([(e.ticket, e.outcome) for e in entries], np.float64).T
        has_crps = not is_binary and not np.isnan(crps).all()
        return cls(
            names, tickets, outcomes, np.array(cells, np.float64), crps if has_crps else None
        )

    @property
    def errors(self) -> Floats:
        return np.abs(self.points - self.outcomes[:, None])

    def losses(self, is_binary: bool) -> Floats:
        """By pair, contender and rival: the contender's loss, by the score that suits the two.

        That is the CRPS between distributions, the squared error between probabilities, and else
        the absolute error. It is NaN unless both have a forecast.
        """
        columns = np.array([*map(self.names.index, self.contenders)], np.int64)
        own = self.errors[:, columns] ** (2 if is_binary else 1)
        losses = own[:, :, None] + 0 * own[:, None, :]
        if self.crps is None:
            return losses
        crps = self.crps[:, columns, None] + 0 * self.crps[:, None, columns]
        return np.where(np.isnan(crps), losses, crps)

    def revised(self, row: int, outcome: float) -> Self:
        """The round with another outcome, for which the distributions' medians must stand in."""
        outcomes, crps = self.outcomes.copy(), None if self.crps is None else self.crps.copy()
        outcomes[row] = outcome
        if crps is not None:
            crps[row] = np.nan
        return replace(self, outcomes=outcomes, crps=crps)

    def state(self) -> State:
        pairs = np.column_stack((self.tickets, self.outcomes, self.points))
        return {
            "names": self.names,
            "pairs": pairs,
            "crps": self.crps,
            "contenders": self.contenders,
        }

    @classmethod
    def restored(cls, state: State) -> Self:
        names, crps = [*state["names"]], state["crps"]
        pairs = table(state["pairs"], 2 + len(names), 1)
        if not len(pairs) or (crps is not None and len(table(crps, len(names))) != len(pairs)):
            raise StoreError("a stored round of members has the wrong shape")
        return cls(
            names,
            pairs[:, 0],
            pairs[:, 1],
            pairs[:, 2:],
            crps,
            tuple(name for name in state["contenders"] if name in names),
        )
