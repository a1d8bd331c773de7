"""Members and covariates as the compiled steps take them: rows of two codes and a value."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions import Distribution
from streamuq.methods.neural.basis import GIVEN, MEMBER, NUMERIC

# The name of a point forecast that comes beside members, and is not just their mean.
OWN_FORECAST = ""
_MOST_FEATURE_NAMES = 128


class Names(NamedTuple):
    """The members and the features that came with a forecast, or with a stream's pairs."""

    members: tuple[str, ...] = ()
    features: tuple[str, ...] = ()

    def after(self, newer: "Names") -> "Names":
        """The latest members, and all features up to a limit."""
        features = self.features
        if newer.features != features and newer.features:
            features = tuple(sorted({*features, *newer.features})[:_MOST_FEATURE_NAMES])
        return shared_names(newer.members or self.members, features)


class Given(NamedTuple):
    """What came with a forecast."""

    rows: Floats = np.empty(0)
    names: Names = Names()


NOTHING_GIVEN = Given()


@lru_cache(maxsize=1 << 14)
def code_of(*words: str) -> float:
    """A number for some words, the same on every machine."""
    return float(int.from_bytes(blake2b(repr(words).encode(), digest_size=6).digest()) + 64)


@lru_cache(maxsize=256)
def shared_names(members: tuple[str, ...], features: tuple[str, ...]) -> Names:
    """One object for the many streams and forecasts that have the same names."""
    return Names(members, features)


def member_row(name: str, value: float) -> tuple[float, float, float]:
    return code_of("member", name), MEMBER, value


def feature_row(name: str, value: float | str) -> tuple[float, float, float]:
    if isinstance(value, str):
        return code_of("category", name), code_of("category", name, value), 0.0
    return code_of("number", name), NUMERIC, value


def feature_codes(name: str) -> Iterable[float]:
    """The codes that a feature has as a number, and as a category."""
    return code_of("number", name), code_of("category", name)


def is_own(forecast: Any, mean: Any, extent: Any) -> Any:
    """Whether point forecasts differ from their members' mean by more than a rounding."""
    return abs(mean - forecast) > 1e-3 * extent + 1e-9 * abs(forecast)


def given_of(
    forecast: float,
    members: Mapping[str, float | Distribution] | None,
    features: Mapping[str, float | str] | None,
) -> Given:
    """The rows and names of checked members and features.

    A member that is a distribution counts as its mean.
    """
    if not members and not features:
        return NOTHING_GIVEN
    points = {n: m if isinstance(m, float) else m.mean() for n, m in (members or {}).items()}
    values = [*points.values()]
    if values and is_own(forecast, sum(values) / len(values), max(values) - min(values)):
        points[OWN_FORECAST] = forecast
    rows = [member_row(*each) for each in points.items()]
    rows += [feature_row(*each) for each in (features or {}).items()]
    names = shared_names(tuple(points), tuple(features or ()))
    return Given(np.array(rows, np.float64).reshape(len(rows) * GIVEN), names)
