"""Small tables in flat arrays: the number of rows, and then rows that each begin with their key."""

from streamuq._checks import Floats
from streamuq._jit import step


@step
def find(table: Floats, width: int, key: float) -> int:
    """Where a key's row begins, or 0 if it has none."""
    for start in range(1, 1 + int(table[0]) * width, width):
        if table[start] == key:
            return start
    return 0


@step
def enter(table: Floats, width: int, key: float, most: int) -> int:
    """Where a key's row begins, which is made if need be.

    Among `most` rows it replaces the one with the least number after its key.
    """
    start = find(table, width, key)
    if start:
        return start
    rows = int(table[0])
    if rows < most:
        start, table[0] = 1 + rows * width, rows + 1
    else:
        start = 1
        for other in range(1, 1 + rows * width, width):
            start = other if table[other + 1] < table[start + 1] else start
    for column in range(width):
        table[start + column] = 0.0
    table[start] = key
    return start
