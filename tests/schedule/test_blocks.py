"""A schedule does not depend on how its rows are cut into blocks, and it follows the rule."""

from collections import defaultdict, deque
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pytest

from streamuq._durations import Span
from streamuq.columns import sorting
from streamuq.columns.arrays import Arrays
from streamuq.columns.block import Labels
from streamuq.files.conversion import block_of
from streamuq.files.records import HORIZON, IN_TURN, ISSUED, ISSUED_EVERY, Record, Timing
from streamuq.schedule.timeline import Timeline, numbered_rows

TIMINGS = {
    "in turn": {"kind": IN_TURN, "tied": True},
    "shuffled": {"kind": IN_TURN, "in_order": False},
    "issued": {"kind": ISSUED, "windows": "steps"},
    "horizons": {"kind": HORIZON, "leads": {0: Span(0), 2: Span(2)}},
    "periods": {"kind": ISSUED_EVERY, "period": Span(3), "windows": "one"},
}


@dataclass
class Keyed(Arrays):
    key: np.ndarray
    place: np.ndarray


@pytest.mark.parametrize("values", [3, 50, 10**9])
def test_the_sorter_gives_rising_blocks_that_keep_ties_in_order(rng, monkeypatch, values):
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 1600)
    monkeypatch.setattr(sorting, "_PIECES", 8)
    keys = rng.integers(values, size=2000)
    with ExitStack() as stack:
        sorter = sorting.Sorter("key", stack)
        for places in np.array_split(np.arange(2000), 70):
            sorter.add(Keyed(keys[places], places))
        blocks = list(sorter)
    found = np.concatenate([block.place[block.key.argsort(kind="stable")] for block in blocks])
    assert found.tolist() == keys.argsort(kind="stable").tolist()
    assert max(map(len, blocks)) < 300 + 1.2 * np.bincount(keys % 10**4).max()


def random_records(rng, name):
    records = []
    for time in range(40):
        for stream, horizon in (("b", 0), ("a", 2), ("a", 0), ("a", 0)):
            if rng.random() < 0.7:
                issued = float(time - rng.integers(-1, 4)) if name == "issued" else None
                outcome = None if rng.random() < 0.1 else float(time % 7)
                fields = None, rng.normal(), outcome, None, None, float(time), issued
                records.append(Record(len(records), stream, "", horizon, *fields))
    return records if name == "in turn" else [records[k] for k in rng.permutation(len(records))]


def scheduled(records, timing, delay, pooled, size):
    labels, timing = Labels(), Timing(counted=True, has_horizons=True, **timing)
    parts = (records[start : start + size] for start in range(0, len(records), size))
    rows = numbered_rows(block_of(part, labels, False, False) for part in parts)
    with Timeline(rows, labels, timing, delay, pooled) as timeline:
        return list(timeline), timeline.waits, timeline.assumed()


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("name", TIMINGS)
def test_small_blocks_give_the_schedule_of_one(rng, monkeypatch, name, delay, pooled):
    table = random_records(rng, name), TIMINGS[name], Span(delay), pooled
    whole = scheduled(*table, 1000)
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 1500)
    monkeypatch.setattr(sorting, "_PIECES", 3)
    assert scheduled(*table, 7) == whole


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("delay", [Span(0), Span(3), Span(2, "second")], ids=str)
@pytest.mark.parametrize("name", ["in turn", "shuffled"])
def test_a_row_in_turn_knows_its_windows_earlier_times_less_the_delay(rng, name, delay, pooled):
    records = random_records(rng, name)
    known, seen = defaultdict(deque), 0
    for is_forecast, row in scheduled(records, TIMINGS[name], delay, pooled, 30)[0]:
        window = row.stream, row.horizon
        if not is_forecast:
            known[window].append(row.target)
            continue
        own = (r for r in records if (r.stream, r.horizon) == window and r.outcome is not None)
        earlier = sorted(r.target for r in own if r.target < row.target)
        if delay.unit == "step":
            expected = earlier[: max(len(earlier) - delay.size, 0)]
        else:
            expected = [time for time in earlier if time + delay.size < row.target]
        assert list(known[window]) == expected
        seen += 1
    assert seen == len(records)
