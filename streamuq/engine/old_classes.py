"""The internal classes that engines pickled in format 1 name, made to take their old fields.

Such a pickle holds the whole graph of objects, and `pickle` builds it before `Engine` sees any of
it. None of those objects is put to use: `fields_of` reads them. So today's classes are free to
change, to move or to go.
"""

import sys
from collections import deque
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import MemberDescriptorType, ModuleType
from typing import Any, NamedTuple

from streamuq.distributions import Distribution

# Distributions, `Aggregator` and `CalPIT` are public, and so load as they are.
_NAMED = {
    "archive.sorted_pairs": ["SortedPairs"],
    "archive.window": ["Window"],
    "engine.alerting": ["Alerting"],
    "engine.core": ["Core"],
    "engine.episodes": ["Episode", "Episodes"],
    "engine.issued": ["Issued"],
    "engine.ledger": ["Ledger"],
    "engine.settings": ["Profile", "Settings"],
    "engine.stream": ["Stream"],
    "engine.track": ["Track"],
    "engine.waiting": ["Waiting", "WaitingRoom"],
    "methods.adaptive": ["Adaptive"],
    "methods.binning": ["Binning"],
    "methods.committee": ["Committee"],
    "methods.gaussian": ["Gaussian"],
    "methods.idr": ["ConformalIDR", "EasyUQ"],
    "methods.kernel_search": ["Kernel"],
    "methods.learner": ["Learner"],
    "methods.lspm": ["LSPM"],
    "methods.model": ["Model"],
    "methods.residual": ["Residual"],
    "methods.smoothing": ["Smoothing"],
    "monitor.alert_options": ["AlertOptions"],
    "monitor.analysis": ["Analysis"],
    "monitor.block_checks": ["Calibration", "Discrimination"],
    "monitor.changes": ["Change", "ChangeDetector"],
    "monitor.findings": ["Finding"],
    "monitor.history": ["History"],
    "monitor.rules": ["Rule"],
    "monitor.scorecard": ["Scorecard"],
    "monitor.silence": ["Rhythm", "Silence"],
    "monitor.watch": ["Watch"],
}


class _StandIn:
    """Takes the place of a class that is gone. A named tuple becomes a plain one."""

    def __new__(cls, *items: Any) -> Any:
        return items if items else object.__new__(cls)


class _OldFields(NamedTuple):
    """Fields that their class has no slots for today. They are kept in its first slot."""

    by_name: dict[str, Any]


def install() -> None:
    """Give every old name a class that `pickle` can fill."""
    for path, names in _NAMED.items():
        module = _module(f"streamuq.{path}")
        for name in names:
            kind = vars(module).setdefault(name, _StandIn)
            if _slots(kind):
                kind.__setstate__ = _fill_slots


def fields_of(value: Any) -> dict[str, Any]:
    """The fields that an unpickled object was given."""
    slots = {name: getattr(value, name) for name in _slots(type(value)) if hasattr(value, name)}
    first = next(iter(slots.values()), None)
    return (
        first.by_name if isinstance(first, _OldFields) else slots | getattr(value, "__dict__", {})
    )


def plain(value: Any) -> Any:
    """An unpickled graph with a map of fields for each of our objects, but for distributions."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | deque):
        return [*map(plain, value)]
    is_ours = type(value).__module__.startswith("streamuq.")
    return plain(fields_of(value)) if is_ours and not isinstance(value, Distribution) else value


def _module(name: str) -> ModuleType:
    """The module of that name, or an empty one if it is gone."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
    return sys.modules.setdefault(name, module_from_spec(ModuleSpec(name, None)))


def _slots(kind: type) -> list[str]:
    members = (member for base in kind.__mro__ for member in vars(base).items())
    return [name for name, member in members if isinstance(member, MemberDescriptorType)]


def _fill_slots(self: Any, state: Any) -> None:
    """Set fields as `pickle` and `copy` do by default, or keep them all if one has no slot."""
    parts = state if isinstance(state, tuple) else (state,)
    fields = {name: value for part in parts if part for name, value in part.items()}
    slots = _slots(type(self))
    if not fields.keys() <= set(slots):
        fields = {slots[0]: _OldFields(fields)}
    for name, value in fields.items():
        object.__setattr__(self, name, value)
