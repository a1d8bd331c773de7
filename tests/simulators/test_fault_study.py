import copy

import pytest

from simulators.faults import kills


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return kills.run(tmp_path_factory.mktemp("faults"), kills=5, seed=1)


@pytest.mark.slow
def test_kills_change_nothing(record):
    assert record.kills.total() == 5
    assert list(kills.mismatches(record)) == []
    assert any(stats["revised"] and stats["refused"] for stats in record.stats.values())


@pytest.mark.slow
def test_the_comparison_notices_each_kind_of_difference(record):
    broken = copy.deepcopy(record)
    broken.replies[0][0][0] += 1
    broken.stats["p0/s0", 1]["revised"] += 2
    broken.alerts["p0/s1"].append({"type": "alert"})
    broken.heard["score", "p1/s0"].pop()
    repeated = broken.heard["prediction", "p1/s1"]
    repeated.append(repeated[-1])
    found = [problem.split(":")[0] for problem in kills.mismatches(broken)]
    assert found == ["reply", "stats", "alerts", "subscriber", "subscriber"]
