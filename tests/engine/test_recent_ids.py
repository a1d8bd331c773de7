import pytest

from streamuq.engine.recent_ids import RecentIds


@pytest.mark.parametrize("size", [1, 7, 50])
def test_it_equals_a_list_of_the_last_pairs(size, rng):
    ids = [*range(-40, 40), *map(str, range(40)), -(2**63), 2**63, 2**64 - 1]
    recent_ids, added = RecentIds(size), []
    for step in range(3000):
        id = ids[rng.integers(len(ids))]
        held = {
            own: (ticket, x, y)
            for ticket, (own, x, y) in enumerate(added)
            if ticket >= len(added) - size
        }
        assert recent_ids.get(id) == held.get(id)
        if id in held:
            ticket, x, _ = held[id]
            assert recent_ids.id_of(ticket) == id
            recent_ids.revise(ticket, -step)
            added[ticket] = id, x, -step
        else:
            recent_ids.add(id, step, 0)
            added.append((id, step, 0))
        if step % 211 == 0:
            state, recent_ids = recent_ids.state(), RecentIds(size)
            recent_ids.restore(state)
