import pytest

from streamuq._undo import Undo
from streamuq.monitor.history import History


def split_mix(number):
    number = (number ^ (number >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
    number = (number ^ (number >> 27)) * 0x94D049BB133111EB % 2**64
    return number ^ (number >> 31)


@pytest.mark.parametrize("size", [1, 7, 300])
def test_many_pairs_at_once_give_the_reservoir_of_one_at_a_time(size, rng):
    history, reservoir, ticket = History(size), {}, 0
    for count in rng.integers(0, 90, 30):
        pairs, undo = rng.normal(size=(count, 2)), Undo()
        history.extend(ticket, -pairs, undo)
        undo.roll_back()
        for number, pair in enumerate(pairs.tolist(), ticket):
            place = number if number < size else split_mix(number) % (number + 1)
            reservoir |= {place: pair} if place < size else {}
        assert history.extended(ticket, pairs).tolist() == [*reservoir.values()]
        history.extend(ticket, pairs, Undo())
        ticket += int(count)
