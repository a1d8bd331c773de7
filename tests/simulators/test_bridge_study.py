import copy

import pytest

from simulators.faults import bridge
from tests.bridging import need_mosquitto


@pytest.mark.slow
@pytest.mark.parametrize("kind", bridge.BROKERS)
def test_kills_lose_nothing_and_the_comparison_would_notice(tmp_path, kind):
    need_mosquitto()
    record = bridge.run(tmp_path, kind, count=600, kill_count=3, seed=1)
    found = bridge.counts(record)
    assert [found[name] for name in bridge.FAULTS] == [0] * 4
    assert record.kills.total() == 3
    assert found["scores"] > 0 < found["refusals"]

    broken = copy.deepcopy(record)
    first, *_, last = map(bridge.key_of, broken.published)
    broken.published.sort(key=lambda each: bridge.key_of(each) == first)
    broken.published = [each for each in broken.published if bridge.key_of(each) != last]
    broken.published[0]["forecast"] += 1
    broken.stats["p1/s0", 1]["revised"] += 1
    found = bridge.counts(broken)
    assert [found[name] for name in bridge.FAULTS] == [1] * 4
