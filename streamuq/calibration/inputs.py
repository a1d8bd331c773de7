"""What can come with a point forecast: several models' forecasts, and features."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import finite, fraction, shown, text
from streamuq.calibration.support import BINARY, check_probability
from streamuq.distributions import Distribution, Prediction
from streamuq.distributions.specs import from_spec
from streamuq.errors import InputError
from streamuq.methods.quantiles.given import GivenQuantiles

MAX_MEMBERS = MAX_FEATURES = 64
MAX_LEVELS = 200
Features = dict[str, float | str]
Members = dict[str, float | Distribution]


class Inputs(NamedTuple):
    """A checked point forecast, with the members, features and quantiles that came with it."""

    value: float
    members: Members | None = None
    features: Features | None = None
    quantiles: GivenQuantiles | None = None


def checked_inputs(
    name: str, value: Any, members: Any = None, features: Any = None, quantiles: Any = None
) -> Inputs:
    """Check all that comes with a forecast.

    Without a `value`, the point forecast is the quantiles' median, or the members' mean.
    """
    checked = None if members is None else _members(members)
    given = None if quantiles is None else checked_quantiles(quantiles)
    if given and value is None and (value := given.median()) is None and not checked:
        raise InputError(f"the quantiles have no levels around a half, so give the {name} too")
    if checked and value is None:
        means = [m.mean() if isinstance(m, Distribution) else m for m in checked.values()]
        value = sum(means) / len(means)
    own = None if features is None else checked_features(features)
    return Inputs(finite(name, value), checked, own, given)


def checked_level(level: Any) -> float:
    """A quantile's level as a fraction. It may be text, as the keys of a message are."""
    with suppress(ValueError):
        level = float(level) if isinstance(level, str) else level
    return fraction("the level of a quantile", level)


def checked_quantiles(quantiles: Any) -> GivenQuantiles | None:
    """Check a map of levels to values, of which None is missing. Returns None if all are."""
    if not isinstance(quantiles, Mapping):
        raise InputError(f"quantiles must be a map of levels to values, got {shown(quantiles)}")
    if len(quantiles) > MAX_LEVELS:
        count = len(quantiles)
        raise InputError(f"there are {count:,} quantiles; the limit is {MAX_LEVELS}", "limit")
    values: dict[float, float] = {}
    for key, value in quantiles.items():
        if (level := checked_level(key)) in values:
            raise InputError(f"the quantiles have the level {level:g} twice")
        if value is not None:
            values[level] = finite(f"the quantile at {level:g}", value)
    return GivenQuantiles(*np.array(sorted(values.items())).T.copy()) if values else None


def check_support(support: str | None, name: str, inputs: Inputs) -> None:
    """Refuse a forecast or a member that is no probability, if it must be one."""
    if support == BINARY:
        if inputs.quantiles:
            raise InputError("quantiles cannot be given with the support binary")
        for own, member in (inputs.members or {}).items():
            mean = member.mean() if isinstance(member, Distribution) else member
            check_probability(f"member {own!r}", mean)
        check_probability(name, inputs.value)


def checked_features(features: Any) -> Features:
    """Check a map of features, and sort it by name.

    Text is a category and a boolean is 0 or 1. None, NaN and empty text are missing.
    """
    if not isinstance(features, Mapping):
        raise InputError(f"features must be a map of names to values, got {shown(features)}")
    if len(features) > MAX_FEATURES:
        raise InputError(
            f"there are {len(features):,} features; the limit is {MAX_FEATURES}", "limit"
        )
    checked: Features = {}
    for name, value in features.items():
        label = f"feature {text('the name of a feature', name)!r}"
        if isinstance(value, str):
            checked |= {name: text(label, value)} if value else {}
        elif isinstance(value, bool | np.bool_):
            checked[name] = float(value)
        elif value is not None and not (
            isinstance(value, float | np.floating) and math.isnan(value)
        ):
            checked[name] = finite(label, value)
    return dict(sorted(checked.items()))


def _members(members: Any) -> Members:
    """Check a map or a list of members, and sort it by name. None is missing."""
    if isinstance(members, list | tuple):
        members = {str(index): member for index, member in enumerate(members)}
    if not isinstance(members, Mapping):
        raise InputError(f"members must be a map of names or a list, got {shown(members)}")
    if len(members) > MAX_MEMBERS:
        raise InputError(f"there are {len(members):,} members; the limit is {MAX_MEMBERS}", "limit")
    checked: Members = {}
    for name, member in members.items():
        label = f"member {text('the name of a member', name)!r}"
        if isinstance(member, Distribution):
            checked[name] = member.crisp if isinstance(member, Prediction) else member
        elif isinstance(member, Mapping):
            try:
                checked[name] = from_spec(member)
            except InputError as error:
                raise InputError(f"{label}: {error}", error.code) from None
        elif member is not None:
            checked[name] = finite(label, member)
    if not checked:
        raise InputError("every member is missing; at least one must have a value")
    return dict(sorted(checked.items()))
