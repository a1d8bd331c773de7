import pytest

from streamuq.engine.ledger import Ledger


@pytest.mark.parametrize("size", [1, 7, 50])
def test_it_equals_a_list_of_the_last_pairs(size, rng):
    ids = [*range(-40, 40), *map(str, range(40)), -(2**63), 2**63, 2**64 - 1]
    ledger, added = Ledger(size), []
    for step in range(3000):
        id = ids[rng.integers(len(ids))]
        held = {
            own: (ticket, x, y)
            for ticket, (own, x, y) in enumerate(added)
            if ticket >= len(added) - size
        }
        assert ledger.get(id) == held.get(id)
        if id in held:
            ticket, x, _ = held[id]
            assert ledger.id_of(ticket) == id
            ledger.revise(ticket, -step)
            added[ticket] = id, x, -step
        else:
            ledger.add(id, step, 0)
            added.append((id, step, 0))
        if step % 211 == 0:
            state, ledger = ledger.state(), Ledger(size)
            ledger.restore(state)
