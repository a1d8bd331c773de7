"""The entries of a river observation that calibration may depend on."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

from streamuq._checks import shown
from streamuq.calibration.inputs import MAX_FEATURES, Features, checked_features
from streamuq.errors import InputError

Selection = bool | Sequence[Hashable] | None


def check_selection(features: Selection, pit_model: Any) -> None:
    listed = isinstance(features, list | tuple) and 0 < len(features) <= MAX_FEATURES
    if not (listed or features is None or features is True):
        raise InputError(
            f"features must be None, True or a list of 1 to {MAX_FEATURES} names, "
            f"got {shown(features)}"
        )
    if pit_model is not None and features is None:
        raise InputError("a pit_model has nothing to learn from; set features as well")


def selected(features: Selection, x: Mapping[Any, Any]) -> Features | None:
    """The entries of `x` that serve as features.

    A named one that is unusable is refused. Under True it is passed over.
    """
    if features is None:
        return None
    if not isinstance(features, bool):
        return checked_features({str(name): x.get(name) for name in features})
    usable: Features = {}
    for name in sorted(x, key=str):
        try:
            usable |= checked_features({str(name): x[name]})
        except InputError:
            continue
        if len(usable) == MAX_FEATURES:
            break
    return usable


def checked_key(what: str, value: Any) -> Hashable:
    """A dictionary key. NaN would never be found again, so it counts as None."""
    try:
        hash(value)
    except TypeError:
        raise InputError(f"{what} must be hashable, got {shown(value)}") from None
    key: Hashable = None if isinstance(value, Real) and value != value else value
    return key
