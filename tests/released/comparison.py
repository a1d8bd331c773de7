"""How today's results are held against those that a release gave."""

import math

# Room for another processor's rounding, and for the digits that the archives leave out.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-11
# Stands for a value on which processors disagree; see `writing/ties.py`.
UNPINNED = "<unpinned>"


def differences(expected, found, path=""):
    """Where `found` departs from `expected`. It may have further keys, and so further columns."""
    if expected == UNPINNED:
        return []
    if path.endswith("/advice") and expected and found:
        return []  # It names the best method of the day.
    if isinstance(expected, dict) and isinstance(found, dict):
        if missing := [key for key in expected if key not in found]:
            return [f"{path}: {missing} are missing"]
        if path.endswith("/columns") and [key for key in found if key in expected] != [*expected]:
            return [f"{path}: {[*found]} are not in the order {[*expected]}"]
        inner = [(key, value, found[key]) for key, value in expected.items()]
    elif isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        inner = [(index, value, found[index]) for index, value in enumerate(expected)]
    else:
        return [] if _agree(expected, found) else [f"{path}: {found!r} is not {expected!r}"]
    return [line for key, *values in inner for line in differences(*values, f"{path}/{key}")]


def assert_same(expected, found):
    __tracebackhide__ = True
    if lines := differences(expected, found):
        raise AssertionError("\n".join([f"{len(lines)} differences, such as", *lines[:10]]))


def _agree(expected, found):
    if isinstance(expected, float) and isinstance(found, float):
        return math.isclose(expected, found, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
    return type(found) is type(expected) and found == expected
