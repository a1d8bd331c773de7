"""What can come with a point forecast: several models' forecasts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from streamuq._checks import finite, shown, text
from streamuq.distributions import Distribution, Prediction
from streamuq.distributions.specs import from_spec
from streamuq.errors import InputError

MAX_MEMBERS = 64
Members = dict[str, float | Distribution]


class Inputs(NamedTuple):
    value: float
    members: Members | None = None


def checked_inputs(name: str, value: Any, members: Any = None) -> Inputs:
    """Without a `value`, the point forecast is the mean of the members."""
    if members is None:
        return Inputs(finite(name, value))
    checked = _members(members)
    if value is None:
        means = [m.mean() if isinstance(m, Distribution) else m for m in checked.values()]
        value = sum(means) / len(means)
    return Inputs(finite(name, value), checked)


def _members(members: Any) -> Members:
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
