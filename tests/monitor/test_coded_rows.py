import numpy as np
import pytest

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
