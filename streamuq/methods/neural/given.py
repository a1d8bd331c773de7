"""Members and covariates as the compiled steps take them: rows of two codes and a value."""

from collections.abc import Mapping
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions import Distribution
from streamuq.methods.neural.case import GIVEN, MEMBER, NUMERIC

NOTHING_GIVEN = np.empty((0, GIVEN))
# The name of a point forecast that comes beside members, and is not just their mean.
OWN_FORECAST = ""
Row = tuple[float, float, float]


@lru_cache(maxsize=1 << 14)
def code_of(*words: str) -> float:
    """A number for some words, the same on every machine."""
    return float(int.from_bytes(blake2b(repr(words).encode(), digest_size=6).digest()) + 64)


def given_rows(
    forecast: float,
    members: Mapping[str, float | Distribution] | None,
    features: Mapping[str, float | str] | None,
) -> list[Row]:
    """From checked inputs. A member that is a distribution counts as its mean."""
    rows = []
    if members:
        values = [m if isinstance(m, float) else m.mean() for m in members.values()]
        rows = [(code_of("member", n), MEMBER, v) for n, v in zip(members, values, strict=True)]
        if abs(sum(values) / len(values) - forecast) > 1e-3 * (max(values) - min(values)):
            rows.append((code_of("member", OWN_FORECAST), MEMBER, forecast))
    for name, value in (features or {}).items():
        if isinstance(value, str):
            rows.append((code_of("category", name), code_of("category", name, value), 0.0))
        else:
            rows.append((code_of("number", name), NUMERIC, value))
    return rows


def as_array(rows: list[Row]) -> Floats:
    return np.array(rows, np.float64) if rows else NOTHING_GIVEN
