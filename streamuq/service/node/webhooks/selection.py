"""Choosing alerts by their stream and kind, as routes and mutes do."""

import json
from collections.abc import Sequence
from fnmatch import fnmatchcase

from streamuq._checks import one_of, shown
from streamuq.errors import InputError
from streamuq.monitor.alert_options import KINDS
from streamuq.service.protocol.wire import Message

# Tells a stream's open alerts apart, and is the same when one of them resolves.
Key = tuple[str, str, str | None, str | None]


def key_of(alert: Message) -> Key:
    return alert["stream"], alert["kind"], alert["detail"], where_of(alert)


def where_of(alert: Message) -> str | None:
    """An alert's segment as JSON, if it names one."""
    return json.dumps(alert["where"], ensure_ascii=False) if "where" in alert else None


def matches(pattern: str, stream: str) -> bool:
    return pattern == stream or fnmatchcase(stream, pattern)


def listed(name: str, values: object) -> Sequence[object]:
    if not (isinstance(values, list | tuple) and values):
        raise InputError(f"{name} must be a list of at least one, got {shown(values)}")
    return values


def checked_kinds(name: str, kinds: object) -> list[str] | None:
    """Kinds of alert, checked and sorted. None stands for every kind."""
    if kinds is None:
        return None
    return sorted({one_of("alert kind", kind, (*KINDS, "rule")) for kind in listed(name, kinds)})
