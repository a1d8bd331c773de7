"""One window's members in competition: their scores, the champion, and who has overtaken it."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamuq._stored import State, as_state, count, number, rebuilt
from streamuq._undo import Undo
from streamuq.calibration.inputs import MAX_MEMBERS
from streamuq.monitor.challengers.leads import MOST_CONTENDERS, NO_LEADS, ROUND, Leads, still_there
from streamuq.monitor.challengers.rounds import Entry, Round, restored_forecasts
from streamuq.monitor.challengers.wording import finding_of
from streamuq.monitor.findings import Finding

# The name of a champion by default, and that of the forecast itself beside a lone member.
_CHAMPION, _VALUE = "champion", "value"
_MOST_REMEMBERED = 5000
# Where nobody has chosen a champion, a winner is news for so many rounds.
_ROUNDS_OF_NEWS = 40
# Among too many models, the contenders are chosen this often, by so many rounds.
_CHOOSE_EVERY, _ROUNDS_OF_FORM = 8, 40
# A revision calls the evidence into doubt if it moves the outcome by so many typical errors.
_GROSS = 10
# By model: its pairs, and the sum of its absolute errors.
Totals = dict[str, tuple[int, float]]


class Contest:
    """Compares a window's members in rounds of pairs, and has a `finding` while one is ahead.

    The latest rounds are kept, with the leads as they stood before them. After a retraction they
    are played again, so that it leaves no trace. Attributes are replaced and never changed.
    """

    __slots__ = (
        *("_base", "_crowned", "_entries", "_found_at", "_is_binary", "_is_stale", "_leads"),
        *("_named", "_next_base", "_remembered", "_rounds", "_seen", "_served", "_totals"),
        "finding",
    )

    def __init__(self, champion: str | None, remembered: int, is_binary: bool = False) -> None:
        """The last `remembered` pairs can be revised."""
        self._named, self._is_binary = champion, is_binary
        self._remembered = -(-min(remembered, _MOST_REMEMBERED) // ROUND)
        self._entries: tuple[Entry, ...] = ()
        self._rounds: tuple[Round, ...] = ()
        # The leads now, before the kept rounds, and before those that will be kept next.
        self._leads = self._base = self._next_base = NO_LEADS
        self._is_stale = False
        self._seen: dict[str, int] = {}  # each model's last round
        self._totals: Totals = {}  # before the kept rounds
        # The member that is the forecast's value, and the last one to have won.
        self._served: str | None = None
        self._crowned: str | None = None
        self.finding: Finding | None = None
        self._found_at = 0

    def add(self, entry: Entry, undo: Undo) -> None:
        """Take a pair that has members. Tickets must come in order."""
        undo.attributes(self)
        if len(entry.forecasts) == 1 and self._is_lone(entry):
            entry = entry._replace(forecasts={_VALUE: entry.value} | entry.forecasts)
        self._entries += (entry,)

    def end_round(self, ticket: int, horizons: int, is_excused: bool, undo: Undo) -> None:
        """Close the round, bet on it, and judge the leads.

        Call after every `ROUND` pairs, whether they had members or not, with the last ticket. The
        stream has so many `horizons`, each with a contest. A round of bad data `is_excused`.
        """
        undo.attributes(self)
        entries, self._entries = self._entries or (Entry(ticket, 0.0, math.nan, {}),), ()
        round, self._served = Round.of(entries, self._is_binary), _served(entries, self._served)
        contenders = () if is_excused else self._contenders(round.names)
        self._rounds += (replace(round, contenders=contenders),)
        self._seen = still_there(self._seen, round.names, self._leads.rounds, MAX_MEMBERS)
        self._play(horizons)
        self._judge(undo)

    def revise(self, ticket: int, outcome: float | None, undo: Undo) -> None:
        """Give a pair another outcome, or with None retract it."""
        undo.attributes(self)
        new, rounds = math.nan if outcome is None else outcome, self._rounds
        self._entries = tuple(
            entry._replace(outcome=new) if entry.ticket == ticket else entry
            for entry in self._entries
        )
        place = bisect_right(rounds, ticket, key=lambda round: round.tickets[0]) - 1
        for row in np.flatnonzero(rounds[place].tickets == ticket).tolist() if place >= 0 else ():
            revised = rounds[place].revised(row, new)
            self._rounds = (*rounds[:place], revised, *rounds[place + 1 :])
            errors = revised.errors[~np.isnan(revised.errors)]
            usual = np.median(errors) if len(errors) else 0.0
            self._is_stale |= not abs(new - rounds[place].outcomes[row]) <= _GROSS * usual

    def models(self) -> list[dict[str, Any]]:
        """What `stats` says of the models."""
        latest = [Round.of(self._entries, self._is_binary)] if self._entries else []
        names = dict.fromkeys([*self._seen, *(latest[0].names if latest else ())])
        totals = _with_rounds(self._totals, [*self._rounds, *latest], [*names][:MAX_MEMBERS])
        served = self._served if self._rounds else _served(self._entries, self._served)
        winners = self._challenger, self._crowned
        return _listed(totals, _first_among((self._named, served, _CHAMPION, *winners), totals))

    def reset_scores(self) -> None:
        """Count pairs and errors from here on. The evidence stays."""
        self._entries, self._rounds, self._totals = (), (), {}
        self._base = self._next_base = self._leads

    def state(self) -> State:
        return {
            "entries": [*map(list, self._entries)],
            "rounds": [round.state() for round in self._rounds],
            "leads": [own.state() for own in (self._leads, self._base, self._next_base)],
            "is_stale": self._is_stale,
            "totals": [[name, *own] for name, own in self._totals.items()],
            "seen": [*map(list, self._seen.items())],
            "served": self._served,
            "crowned": self._crowned,
            "finding": self.finding and as_state(self.finding),
            "found_at": self._found_at,
        }

    def restore(self, state: State) -> None:
        """Take a stored state, which may come from other settings."""
        self._entries = tuple(
            Entry(count(ticket), number(value), float(outcome), restored_forecasts(forecasts))
            for ticket, value, outcome, forecasts in state["entries"]
        )
        self._rounds = tuple(map(Round.restored, state["rounds"]))
        self._leads, self._base, self._next_base = map(Leads.restored, state["leads"])
        self._totals = {name: (count(n), number(errors)) for name, n, errors in state["totals"]}
        self._seen = {name: count(last) for name, last in state["seen"]}
        self._is_stale, self._found_at = bool(state["is_stale"]), count(state["found_at"])
        self._served, self._crowned = state["served"], state["crowned"]
        self.finding = state["finding"] and rebuilt(Finding, state["finding"])

    def _is_lone(self, entry: Entry) -> bool:
        """Whether its one member has never had a rival but the forecast itself."""
        known = {*self._seen, *(name for own in self._entries for name in own.forecasts)}
        return known <= {_VALUE, *entry.forecasts} and (_VALUE in known or not entry.served())

    def _contenders(self, names: list[str]) -> tuple[str, ...]:
        """The models to bet on. Of too many, those with a title and those that were best lately."""
        if len(names) <= MOST_CONTENDERS:
            return tuple(names)
        titled = {self._named, self._served, _CHAMPION, self._crowned, self._challenger}
        before = self._rounds[-1].contenders if self._rounds else ()
        is_complete = len(before) == MOST_CONTENDERS and titled & {*names} <= {*before} <= {*names}
        if is_complete and self._leads.rounds % _CHOOSE_EVERY:
            return before
        totals = _with_rounds({}, self._rounds[-_ROUNDS_OF_FORM:], names)
        form = {name: errors / pairs for name, (pairs, errors) in totals.items()}
        ranked = sorted(names, key=lambda name: (name not in titled, form.get(name, math.inf)))
        return tuple(ranked[:MOST_CONTENDERS])

    @property
    def _challenger(self) -> str | None:
        return self.finding.detail if self.finding else None

    def _play(self, horizons: int) -> None:
        """Bring the leads up to date, and let go of the rounds that can no longer change."""
        if self._is_stale:
            self._leads, self._is_stale = self._base, False
        for round in self._rounds[self._leads.rounds - self._base.rounds :]:
            self._leads = self._leads.after(round, self._is_binary, horizons)
            if self._leads.rounds == self._next_base.rounds:
                self._next_base = self._leads
        if self._leads.rounds - self._next_base.rounds >= self._remembered:
            old = self._next_base.rounds - self._base.rounds
            self._totals = _with_rounds(self._totals, self._rounds[:old], self._seen)
            self._rounds = self._rounds[old:]
            self._base, self._next_base = self._next_base, self._leads

    def _judge(self, undo: Undo) -> None:
        """Begin or end the finding."""
        leads, finding = self._leads, self.finding
        chosen = _first_among((self._named, self._served, _CHAMPION), leads.seen)
        champion = chosen or _first_among([self._crowned], leads.seen)
        ahead = self._ahead_of(champion)
        if finding:
            is_old = not chosen and leads.rounds - self._found_at >= _ROUNDS_OF_NEWS
            holds = finding.detail in ahead
            if holds and not is_old and finding.evidence["champion"] == champion:
                return
            undo.attributes(finding)
            self.finding = None
            if finding.detail == champion or (holds and is_old):
                finding.ended, self._crowned = "adapted", finding.detail
                return
            finding.ended = "superseded" if holds else "recovered"
        if ahead:
            self.finding = finding_of((ahead[0], champion), leads, self._rounds, self._is_binary)
            self._found_at = leads.rounds

    def _ahead_of(self, champion: str | None) -> list[str]:
        """The models that lead it, the clearest first. Without one, they must lead all others."""
        names, is_ahead = [*self._leads.seen], self._leads.is_ahead
        if champion is None:
            return [names[m] for m in np.flatnonzero(is_ahead.sum(1) == max(len(names) - 1, 1))]
        rival = names.index(champion)
        order = np.argsort(-self._leads.wealth[:, rival], kind="stable")
        return [names[model] for model in order[is_ahead[order, rival]]]


def pooled_models(windows: Iterable[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The `models` of several horizons together. The champion is that of the most pairs."""
    pairs, errors, as_champion = Counter[str](), defaultdict[str, float](float), Counter[str]()
    for own in (own for models in windows for own in models):
        pairs[own["model"]] += own["pairs"]
        errors[own["model"]] += own["pairs"] * own["mae"]
        as_champion[own["model"]] += own["pairs"] * own["is_champion"]
    totals = {name: (pairs[name], errors[name]) for name in pairs}
    return _listed(totals, max(as_champion, key=as_champion.__getitem__, default=None))


def _listed(totals: Totals, champion: str | None) -> list[dict[str, Any]]:
    """The least mean absolute error first. Without a champion, that model stands in."""
    ranked = sorted((errors / pairs, name, pairs) for name, (pairs, errors) in totals.items())
    return [
        {
            "model": name,
            "pairs": pairs,
            "mae": mae,
            "is_champion": name == (champion or ranked[0][1]),
        }
        for mae, name, pairs in ranked
    ]


def _first_among(names: Iterable[str | None], known: Container[str]) -> str | None:
    return next((name for name in names if name in known), None)


def _served(entries: Sequence[Entry], before: str | None) -> str | None:
    """The member that is the value, or None if none is. Pairs that disagree change nothing."""
    matches = (entry.served() for entry in entries if len(entry.forecasts) > 1)
    votes = {own[0] if own else None for own in matches if len(own) < 2}
    return votes.pop() if len(votes) == 1 else before


def _with_rounds(totals: Totals, rounds: Sequence[Round], names: Iterable[str]) -> Totals:
    """The totals of these models after some more rounds, as far as they have pairs."""
    sums = {name: totals.get(name, (0, 0.0)) for name in names}
    for round in rounds:
        errors = round.errors
        has = ~np.isnan(errors)
        own = has.sum(axis=0).tolist(), errors.sum(axis=0, where=has).tolist()
        for name, pairs, error in zip(round.names, *own, strict=True):
            if name in sums:
                sums[name] = sums[name][0] + pairs, sums[name][1] + error
    return {name: own for name, own in sums.items() if own[0]}
