import pytest

from simulators.faults.soak import Plan, Sample, growing, run

MIB = 2**20


@pytest.mark.slow
def test_memory_and_disk_are_flat_with_a_stalled_subscriber(tmp_path):
    small = {"window": 30, "history": 50, "remember": 50, "max_waiting": 50}
    plan = Plan(70_000, streams=4, history_megabytes=1, snapshot_events=500, **small)
    samples = run(tmp_path, plan)
    assert samples[-1].events == plan.events
    # Rounds this small take longer to bring SQLite's log to its full size.
    assert growing(samples, 2 * plan.filled) == [], samples


def test_growth_counts_only_once_the_buffers_are_full():
    samples = [Sample(n, min(n, 50) * MIB, n * MIB) for n in range(100)]
    assert growing(samples, 50) == ["disk"]
    assert growing(samples, 0) == ["memory", "disk"]
    with pytest.raises(ValueError, match="too few samples"):
        growing(samples, 99)
