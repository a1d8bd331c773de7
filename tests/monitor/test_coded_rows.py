import pickle

import numpy as np
import pytest

from streamuq.monitor.cases import round_summary
from streamuq.monitor.coded_rows import CodedRows


def bits(coded, first=0, columns=10):
    coded.copy_into(first, into := np.empty((coded.rows - first, columns)))
    return into.tobytes()


@pytest.mark.parametrize("rows", [0, 1, 40, 700, 6550, 7000])
@pytest.mark.parametrize("distinct", [1, 256, 257, 10**6])
def test_every_bit_comes_back_as_rows_come_and_go(rows, distinct, rng):
    values = np.append([np.nan, -0.0, 0.0, np.inf], rng.normal(size=distinct))[:distinct]
    table = rng.choice(values, (rows, 10))
    coded = CodedRows(table)
    for _ in range(8):
        first = int(rng.integers(len(table) + 1))
        assert bits(coded) == table.tobytes()
        assert bits(coded, first, 2) == table[first:, :2].tobytes()
        leaving, new = min(rng.integers(30), len(table)), rng.choice(values, (rng.integers(30), 10))
        coded, table = coded.slid(leaving, new), np.vstack((table[leaving:], new))


def test_every_bit_of_a_few_rounded_rows_comes_back_from_less_memory(rng):
    table, coded = np.empty((0, 31)), CodedRows(np.empty((0, 31)))
    for rows in range(1, 40):
        new = rng.normal(100, 5, (1, 31))
        new[0, 11:].sort()
        exact = new[0, 11:].copy()
        round_summary(new[0, 11:])
        assert new[0, 11:] == pytest.approx(exact, abs=1e-3 * np.ptp(exact))
        coded, table = coded.slid(0, new), np.vstack((table, new))
        assert bits(coded, 0, 31) == table.tobytes()
        if rows == 12:
            assert len(pickle.dumps(coded)) < 0.7 * table.nbytes
