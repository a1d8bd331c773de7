"""The evidence that one model is ahead of another, which may be looked at after every round.

For each model and rival, a gambler bets on the model. With d the gap between their losses and a
stake s, each pair multiplies the wealth by exp(s d - s^2 d^2 / 2). If neither is better, that is
an e-process: by Ville's inequality it ever reaches 1 / level with a chance of at most `level`.

- The wealth is split among several stakes, and among all moments at which a lead might begin. So
  a lead is found however long the model has trailed.
- Gaps that are correlated in time tell less. The exponent is divided by an estimate of how many
  pairs are worth one independent pair.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np

from streamuq._checks import Bools, Floats
from streamuq._stored import State, count, table
from streamuq.errors import StoreError
from streamuq.monitor.challengers.rounds import Round
from streamuq.monitor.track_steps import CHECK_EVERY

LEVEL = 0.05
# Time and memory grow with the square of the number of models.
MOST_CONTENDERS = 12
# The pairs of a round, and the rounds after which a model that has stayed away is forgotten.
ROUND, _ABSENCE = CHECK_EVERY, 40
# In units of the mean absolute gap: the stakes, and the most that one pair can count.
_STAKES, _LARGEST_GAP = np.array([0.02, 0.05, 0.125, 0.3])[:, None, None], 8.0
# Wealth stops at so many times the threshold, so that a lead which has gone is soon let go.
_CEILING = 50.0
# The sums over so many rounds show slow swings of the gaps. They are remembered for `_MEMORY`.
_SPANS, _MEMORY = (1, 3, 10), 160
# A span shows only a part of each swing, which this factor makes up for.
_MISSED = 1.5
# One swing counts as so many usual ones at most, or else a large change of lead would hide itself.
_LARGEST_SWING = 5.0
# The pairs before the first bet; and those, and the rounds, for which swings are suspected.
_FEWEST_PAIRS, _YOUNG, _DOUBT = 30, 600, 8

# The layers of `Leads.numbers`, each by model and rival.
_PAIRS, _UNIT, _IS_AHEAD, _LAST_GAP, _SQUARES, _STEPS, _ROUNDS, _SUMS, _SQUARED_SUMS, _WEALTH = (
    range(10)
)
_ONSET = _WEALTH + len(_STAKES)
_SWINGS = _ONSET + len(_STAKES)
# For each span: its sum and its squares so far, those of the one before, and the running totals.
_SUM, _POWER, _LAST_SUM, _LAST_POWER, _SEEN, _EXPECTED, _COUNT, _SPAN_LAYERS = range(8)
_LAYERS = _SWINGS + _SPAN_LAYERS * len(_SPANS)


class Leads:
    """Which models are ahead of which. It is never changed: a round gives a new one."""

    __slots__ = ("numbers", "rounds", "seen")

    def __init__(self, seen: dict[str, int], numbers: Floats, rounds: int) -> None:
        # The models in the order of the `numbers`, each with the last round that it took part in.
        self.seen, self.numbers, self.rounds = seen, numbers, rounds

    @property
    def is_ahead(self) -> Bools:
        return np.asarray(self.numbers[_IS_AHEAD] > 0)

    @property
    def wealth(self) -> Floats:
        return np.asarray(self.numbers[_WEALTH:_ONSET].sum(axis=0))

    def onset(self, model: int, rival: int) -> int:
        """The ticket at which a lead began: the mean of the bets' starts, by their wealth."""
        wealth, onsets = np.split(self.numbers[_WEALTH:_SWINGS, model, rival], 2)
        return int(wealth @ onsets / wealth.sum())

    def after(self, round: Round, is_binary: bool, horizons: int) -> "Leads":
        """The leads after one more round. So many `horizons` share the level."""
        rounds = self.rounds + 1
        seen, numbers = self._with_models(round.contenders, rounds)
        places = np.array([*map([*seen].index, round.contenders)], np.int64)
        losses = round.losses(is_binary)
        gaps = np.full((len(losses), len(seen), len(seen)), np.nan)
        own = losses.transpose(0, 2, 1) - losses
        # What rounding alone explains is no gap.
        own[np.abs(own) < 1e-9 * losses] = 0.0
        gaps[:, places[:, None], places] = own
        pairs = (~np.isnan(gaps)).sum(axis=0).astype(np.float64)
        gaps = _in_units(numbers, np.where(np.isnan(gaps), 0.0, gaps), pairs)
        sums, squares = gaps.sum(axis=0), (gaps**2).sum(axis=0)
        worth = np.maximum(
            _by_neighbours(numbers, gaps), _by_swings(numbers, sums, squares, rounds)
        )
        # A gap that never varies would else be taken for one long swing.
        worth = np.clip(worth, 1.0, np.maximum((numbers[_PAIRS] + pairs) / 6, 1.0))
        _bet(numbers, (_STAKES * sums - _STAKES**2 * squares / 2) / worth, pairs, round.tickets[0])
        _judge(numbers, max(len(round.names), 2) * horizons / LEVEL)
        return Leads(seen, numbers, rounds)

    def state(self) -> State:
        numbers = self.numbers.reshape(_LAYERS, -1).T
        return {"seen": [*map(list, self.seen.items())], "numbers": numbers, "rounds": self.rounds}

    @classmethod
    def restored(cls, state: State) -> Self:
        seen = {name: count(last) for name, last in state["seen"]}
        if len(numbers := table(state["numbers"], _LAYERS, _LAYERS)) != len(seen) ** 2:
            raise StoreError("the stored evidence on members has the wrong shape")
        layers = numbers.T.reshape(_LAYERS, len(seen), len(seen)).copy()
        return cls(seen, layers, count(state["rounds"]))

    def _with_models(self, names: Iterable[str], rounds: int) -> tuple[dict[str, int], Floats]:
        """The models once these have come and the longest absent have left, and their numbers."""
        seen = still_there(self.seen, names, rounds, MOST_CONTENDERS)
        if seen.keys() == self.seen.keys():
            return seen, self.numbers.copy()
        kept = np.array([place for place, name in enumerate(self.seen) if name in seen], np.int64)
        numbers = np.zeros((_LAYERS, len(seen), len(seen)))
        numbers[:, : len(kept), : len(kept)] = self.numbers[:, kept[:, None], kept]
        return seen, numbers


NO_LEADS = Leads({}, np.zeros((_LAYERS, 0, 0)), 0)


def still_there(
    seen: dict[str, int], names: Iterable[str], rounds: int, most: int
) -> dict[str, int]:
    """Each model's last round once these have come, without those that were away longest."""
    seen = seen | dict.fromkeys(names, rounds)
    latest = set(sorted(seen, key=lambda name: -seen[name])[:most])
    return {
        name: last for name, last in seen.items() if name in latest and rounds - last < _ABSENCE
    }


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """The quotients, with 0 where the bottom is not positive."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))


def _in_units(numbers: Floats, gaps: Floats, pairs: Floats) -> Floats:
    """The gaps in units of their usual size before this round, which is then brought up to date."""
    unit, size = numbers[_UNIT], _ratio(np.abs(gaps).sum(axis=0), pairs)
    # A unit that came from an absurd value, or from before a change of units, is given up at once.
    is_new = (size > 0) & ((unit == 0) | (100 * size < unit))
    unit[is_new] = size[is_new]
    scaled = _ratio(np.clip(gaps, -_LARGEST_GAP * unit, _LARGEST_GAP * unit), unit)
    rate = _ratio(pairs, np.minimum(numbers[_PAIRS] + pairs, 12 * ROUND)) * (size > 0)
    unit *= 1 + rate * (_ratio(np.abs(scaled).sum(axis=0), pairs) - 1)
    return scaled


def _by_neighbours(numbers: Floats, gaps: Floats) -> Floats:
    """How many pairs are worth one, if the gaps are autoregressive: (1 + r) / (1 - r).

    Until there are spans enough to show swings, the rounds' sums are suspected of being such.
    """
    steps = np.diff(gaps, axis=0, prepend=numbers[None, _LAST_GAP])
    numbers[_LAST_GAP] = gaps[-1]
    numbers[_SQUARES:_WEALTH] *= 1 - 1 / _MEMORY
    numbers[_SQUARES] += (gaps**2).sum(axis=0)
    numbers[_STEPS] += (steps**2).sum(axis=0)
    sums = gaps.sum(axis=0)
    numbers[_ROUNDS:_WEALTH] += np.array((sums != 0, sums, sums**2))
    rounds, total, squared = numbers[_ROUNDS:_WEALTH]
    # A lead is no swing, so the mean is taken out. Few rounds understate what is left.
    spread = (squared - _ratio(total**2, rounds)) * _ratio(rounds + _DOUBT, rounds)
    suspicion = _MISSED * np.exp(-((numbers[_PAIRS] / _YOUNG) ** 2))
    by_sums = 1 + suspicion * (_ratio(np.minimum(spread, squared), numbers[_SQUARES]) - 1)
    return np.asarray(np.maximum(_ratio(4 * numbers[_SQUARES], numbers[_STEPS]) - 1, by_sums))


def _by_swings(numbers: Floats, sums: Floats, squares: Floats, rounds: int) -> Floats:
    """How many pairs are worth one, by the differences of neighbouring spans.

    A lead adds nothing to those.
    """
    spans = numbers[_SWINGS:].reshape(len(_SPANS), _SPAN_LAYERS, *sums.shape)
    spans[:, _SUM] += sums
    spans[:, _POWER] += squares
    usual = np.ones(sums.shape)
    for length, own in zip(_SPANS, spans, strict=True):
        if rounds % length == 0:
            has_both = (own[_POWER] > 0) & (own[_LAST_POWER] > 0)
            expected = has_both * (own[_POWER] + own[_LAST_POWER])
            most = _LARGEST_SWING * np.maximum(usual, _ratio(own[_SEEN], own[_EXPECTED])) * expected
            own[_SEEN:] *= 1 - length / _MEMORY
            own[_SEEN] += np.minimum((own[_SUM] - own[_LAST_SUM]) ** 2, most)
            own[_EXPECTED] += expected
            own[_COUNT] += has_both
            own[_LAST_SUM:_SEEN], own[:_LAST_SUM] = own[:_LAST_SUM], 0.0
        usual = np.maximum(usual, _ratio(own[_SEEN], own[_EXPECTED]))
    # Few spans say little.
    excess = (_ratio(spans[:, _SEEN], spans[:, _EXPECTED]) - 1) * _MISSED
    return np.asarray(1 + (excess * spans[:, _COUNT] / (spans[:, _COUNT] + 4)).max(axis=0))


def _unspent(pairs: Floats) -> Floats:
    """The share of the first wealth that is kept for leads that begin after so many pairs."""
    return np.where(pairs < _FEWEST_PAIRS, 1.0, 0.5 / np.sqrt(1 + pairs / 1000))


def _bet(numbers: Floats, exponents: Floats, pairs: Floats, ticket: float) -> None:
    """Start this round's bets, and settle all."""
    wealth, onsets = numbers[_WEALTH:_ONSET], numbers[_ONSET:_SWINGS]
    fresh = (_unspent(numbers[_PAIRS]) - _unspent(numbers[_PAIRS] + pairs)) / len(_STAKES)
    numbers[_PAIRS] += pairs
    wealth += fresh
    onsets += _ratio(fresh * (ticket - onsets), wealth)
    wealth *= np.exp(exponents)


def _judge(numbers: Floats, threshold: float) -> None:
    """Mark which models lead which.

    A lead begins at the threshold. It ends once all winnings are lost, or the rival leads.
    """
    wealth, was_ahead = numbers[_WEALTH:_ONSET], numbers[_IS_AHEAD] > 0
    np.minimum(wealth, _CEILING * threshold, out=wealth)
    begins = (wealth.sum(axis=0) >= threshold) & ~was_ahead
    wealth[:, begins.T] = 0.0
    numbers[_IS_AHEAD] = (was_ahead | begins) & (wealth.sum(axis=0) >= 1)
