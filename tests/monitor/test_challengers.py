import numpy as np
import pytest

from simulators.generators import rivals
from simulators.studies.models import first_alert
from streamuq._stored import pack, unpack
from streamuq._undo import UNRECORDED, Undo
from streamuq.distributions import Normal
from streamuq.monitor.challengers.contest import Contest
from streamuq.monitor.challengers.leads import ROUND
from streamuq.monitor.challengers.rounds import Entry, forecasts_of


class Played:
    """A contest with all the findings that it has had."""

    def __init__(self, champion=None, is_binary=False):
        self.contest, self.pairs, self.findings = Contest(champion, 200, is_binary), 0, []

    def add(self, members, outcome=0.0, value=99.0, undo=UNRECORDED):
        self.contest.add(Entry(self.pairs, value, outcome, forecasts_of(members)), undo)
        self.pairs += 1
        if self.pairs % ROUND == 0:
            self.contest.end_round(self.pairs - 1, 1, False, undo)
            if self.contest.finding not in (None, *self.findings):
                self.findings.append(self.contest.finding)

    def play(self, rng, pairs, served=None, **sizes):
        errors = rivals.normal(pairs, len(sizes), rng) * [*sizes.values()]
        for row in errors.tolist():
            members = dict(zip(sizes, row, strict=True))
            self.add(members, value=members.get(served, 99.0))
        return errors

    @property
    def story(self):
        return [(own.detail, own.evidence["champion"], own.ended) for own in self.findings]

    @property
    def champion(self):
        [name] = (own["model"] for own in self.contest.models() if own["is_champion"])
        return name


def test_the_champion_is_named_or_served_or_called_so_or_the_best(rng):
    for named, served, third, champion in (
        ("a", "b", "champion", "a"),
        ("absent", "b", "champion", "b"),
        (None, None, "champion", "champion"),
        (None, None, "c", "best"),
    ):
        played = Played(named)
        played.play(rng, 60, served, a=3, b=3, best=1, **{third: 3})
        assert played.champion == champion


def test_a_lead_stands_until_it_is_lost_or_the_challenger_is_served(rng):
    played = Played()
    played.play(rng, 500, "old", old=1, new=1.5)
    assert played.story == []
    played.play(rng, 2000, "old", old=1, new=0.6)
    assert played.story == [("new", "old", None)]
    assert abs(played.findings[0].onset - 500) <= 2 * ROUND
    played.play(rng, 600, "old", old=1, new=1.5)
    played.play(rng, 800, "old", old=1, new=0.6)
    played.play(rng, 100, "new", old=1, new=0.6)
    assert played.story == [("new", "old", "recovered"), ("new", "old", "adapted")]


def test_a_winner_becomes_the_champion_where_none_was_chosen(rng):
    played = Played()
    played.play(rng, 1500, a=1, b=0.6, c=1)
    assert (played.story, played.champion) == ([("b", None, "adapted")], "b")
    played.play(rng, 600, a=0.3, b=0.6, c=1)
    assert (played.story[1:], played.champion) == ([("a", "b", None)], "a")


def test_the_best_of_a_large_ensemble_is_found(rng):
    played = Played()
    played.play(rng, 1200, "m30", **{f"m{k}": 1 for k in range(40)}, z=0.7)
    assert (played.story, len(played.contest.models())) == ([("z", "m30", None)], 41)


def test_a_challenger_that_leaves_ends_its_alert(rng):
    played = Played()
    played.play(rng, 400, champion=1, new=0.5)
    for _ in range(45):
        played.contest.end_round(played.pairs, 1, False, UNRECORDED)
    assert played.story == [("new", "champion", "recovered")]


def test_a_lone_member_challenges_the_value(rng):
    played = Played()
    for old, new in rivals.normal(400, 2, rng).tolist():
        played.add({"new": new / 2}, value=old)
    assert played.story == [("new", "value", None)]


def test_distributions_meet_by_their_crps_and_probabilities_by_the_brier_score(rng):
    spreads, chances = Played("wide"), Played("bold", is_binary=True)
    for outcome in rng.normal(size=400).tolist():
        spreads.add({"wide": Normal(0, 4), "right": Normal(0, 1)}, outcome)
    for outcome in (rng.random(3000) < 0.6).tolist():
        chances.add({"bold": 1.0, "true": 0.6}, float(outcome))
    assert spreads.story == [("right", "wide", None)]
    assert chances.story == [("true", "bold", None)]


def test_scores_are_those_of_all_pairs_as_they_now_stand(rng):
    played = Played()
    errors, outcomes = played.play(rng, 1010, a=1, b=2), np.zeros(1010)
    for ticket, outcome in ((815, 1e90), (815, 3.0), (900, None), (1005, -2.0), (1006, None)):
        played.contest.revise(ticket, outcome, UNRECORDED)
        outcomes[ticket] = outcome
    expected = np.nanmean(np.abs(errors - outcomes[:, None]), axis=0)
    found = played.contest.models()
    assert [own["mae"] for own in found] == pytest.approx(expected)
    assert [own["pairs"] for own in found] == [1008, 1008]


def test_retracted_values_leave_no_trace():
    states = []
    for factor in (2.5, 1):
        played, rng = Played("a"), np.random.default_rng(0)
        played.play(rng, 1300, a=1, b=1)
        played.add({"a": factor**200, "b": 0.0})
        played.play(rng, 174, a=factor, b=1)
        assert bool(played.contest.finding) == (factor > 1)
        for ticket in range(1300, 1475):
            played.contest.revise(ticket, None, UNRECORDED)
        played.play(rng, 25, a=1, b=1)
        assert played.contest.finding is None
        states.append((played.contest.models(), pack(played.contest.state()["leads"][0])))
    assert states[0] == states[1]


def test_one_absurd_value_neither_raises_an_alert_nor_hides_a_lead(rng):
    errors = rivals.normal(3000, 2, rng)
    errors[[3, 700], 0] = 1e50
    assert first_alert(errors) == np.inf
    assert first_alert(errors[:, ::-1] * [1, 0.7]) < 1000


def test_memory_is_bounded_when_names_come_and_go(rng):
    played, sizes = Played(), []
    for pair in range(2000):
        played.add({"steady": rng.normal(), f"run {pair:04}": rng.normal()})
        if pair % 400 == 399:
            sizes.append(len(pack(played.contest.state())))
    assert max(sizes) < 1.01 * sizes[1]
    assert len(played.contest.models()) <= 64


def test_it_goes_on_alike_after_a_restore_or_a_roll_back(rng):
    first, second, undo = Played("a"), Played("a"), Undo()
    first.play(rng, 510, a=1, b=0.5)
    stored = pack(first.contest.state())
    second.contest.restore(unpack(stored, "it"))
    for _ in range(300):
        first.add({"a": 0.0, "b": rng.normal()}, undo=undo)
    assert first.story == [("b", "a", "recovered")]
    undo.roll_back()
    assert pack(first.contest.state()) == stored
    for own in (first, second):
        own.pairs = 510
        own.contest.revise(400, None, UNRECORDED)
        own.play(np.random.default_rng(0), 300, a=1, b=1)
    assert pack(first.contest.state()) == pack(second.contest.state())


def test_a_challenger_is_found_soon_however_long_it_trailed(rng):
    errors = rivals.normal(22_000, 2, rng)
    errors[:, 1] *= np.where(np.arange(22_000) < 20_000, 1.2, 0.8)
    assert 20_000 < first_alert(errors) < 21_000


def test_a_challenger_that_is_five_percent_better_is_found(rng):
    delays = [first_alert(rivals.normal(15_000, 2, rng) * [1, 0.95]) for _ in range(7)]
    assert np.median(delays) < 5000


@pytest.mark.parametrize("name", rivals.ERRORS)
def test_equal_models_are_seldom_told_apart(name, rng):
    runs = [first_alert(rivals.ERRORS[name](1000, 2, rng), None) for _ in range(20)]
    assert np.isfinite(runs).sum() <= 1
