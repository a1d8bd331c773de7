import numpy as np
import pytest

from streamuq.monitor.coded_rows import CodedRows


@pytest.mark.parametrize("rows", [0, 1, 40, 700, 7000])
@pytest.mark.parametrize("distinct", [1, 256, 257, 10**6])
def test_every_bit_comes_back(rows, distinct, rng):
    values = np.append([np.nan, -0.0, 0.0, np.inf], rng.normal(size=distinct))[:distinct]
    table = rng.choice(values, (rows, 10))
    coded = CodedRows(table)
    for count in (0, 1, rows // 2, rows, rows + 5):
        assert coded.last(count).tobytes() == table[max(rows - count, 0) :].tobytes()
